# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figures 1 to 4 and section 5.2, with correlation 0.1: the best K is 5, and K up to 7 is stable.
#   qplan sweep configs/papers/tokens-correlation-0.1.yaml --vary tokens=1..8 --metric session_loss,request_loss,throughput,session_request_time
#   qplan optimize-tokens configs/papers/tokens-correlation-0.1.yaml
# The paper prints 0.5 for the 0.05 in D1's last row, which then does not sum to zero.
name: Sessions with correlation 0.1
model: tokens
arrivals:
  type: map
  D0: [[-2.66, 0.12, 0.12], [0.13, -0.5, 0.08], [0.14, 0.08, -0.32]]
  D1: [[2.3, 0.08, 0.04], [0.09, 0.18, 0.02], [0.05, 0.01, 0.04]]
  rate: 1   # the printed matrices are rounded, so their rate is not quite 1
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 5
targets: [session_request_time <= 40]   # what the paper's figures bound
