# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figures 1 to 4 and section 5.2, with an interrupted Poisson process: the best K is 6, and K up to 8 is stable.
#   qplan sweep configs/papers/tokens-ipp.yaml --vary tokens=1..9 --metric session_loss,request_loss,throughput,session_request_time
#   qplan optimize-tokens configs/papers/tokens-ipp.yaml
name: Sessions with an interrupted Poisson process
model: tokens
arrivals:
  type: map
  D0: [[-0.4, 0.16, 0.24], [1.3, -69.4, 68.1], [1.3, 1.3, -270]]
  D1: [[0, 0, 0], [0, 0, 0], [100.2, 167.2, 0]]
  rate: 1   # the printed matrices are rounded, so their rate is not quite 1
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 6
targets: [session_request_time <= 40]   # what the paper's figures bound
