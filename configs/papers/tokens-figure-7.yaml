# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figure 7: the best K against the rate at which sessions arrive.
#   qplan sweep configs/papers/tokens-figure-7.yaml --optimize --vary arrivals.rate=1..11:0.5 --metric throughput,session_loss,request_loss
name: A rising arrival rate
model: tokens
arrivals:
  type: map
  D0: [[-0.4, 0.16, 0.24], [1.3, -69.4, 68.1], [1.3, 1.3, -270]]
  D1: [[0, 0, 0], [0, 0, 0], [100.2, 167.2, 0]]
  rate: 1   # the printed matrices are rounded, so their rate is not quite 1
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 30}
tokens: 4
targets: [session_request_time <= 4]   # what the paper's figures bound
