# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figures 1 to 4 and section 5.2, with correlation 0.3: the best K is 6, and K up to 12 is stable.
#   qplan sweep configs/papers/tokens-correlation-0.3.yaml --vary tokens=1..13 --metric session_loss,request_loss,throughput,session_request_time
#   qplan optimize-tokens configs/papers/tokens-correlation-0.3.yaml
name: Sessions with correlation 0.3
model: tokens
arrivals:
  type: map
  D0: [[-5.11, 0.08, 0.07], [0.029, -0.446, 0.04], [0.06, 0.08, -0.35]]
  D1: [[4.85, 0.09, 0.02], [0.007, 0.333, 0.037], [0, 0.05, 0.16]]
  rate: 1   # the printed matrices are rounded, so their rate is not quite 1
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 6
targets: [session_request_time <= 40]   # what the paper's figures bound
