# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figure 5: the best K falls from 8 to 1 as sessions grow longer.
#   qplan sweep configs/papers/tokens-figure-5.yaml --optimize --vary sessions.requests.theta=0.1..0.8:0.05 --metric throughput,session_loss,request_loss
name: Short sessions
model: tokens
arrivals:
  type: map
  D0: [[-6.88, 0.0008], [0.0008, -0.22]]
  D1: [[6.8, 0.0792], [0.016, 0.2032]]
sessions:
  requests: {type: geometric, theta: 0.1}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 8
targets: [session_request_time <= 0.8]   # what the paper's figures bound
