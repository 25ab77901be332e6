# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figures 1 to 4 and section 5.2, with correlation 0.2: the best K is 6, and K up to 8 is stable.
#   qplan sweep configs/papers/tokens-correlation-0.2.yaml --vary tokens=1..9 --metric session_loss,request_loss,throughput,session_request_time
#   qplan optimize-tokens configs/papers/tokens-correlation-0.2.yaml
name: Sessions with correlation 0.2
model: tokens
arrivals:
  type: map
  D0: [[-3.16, 0.12, 0.12], [0.1, -0.45, 0.09], [0.12, 0.11, -0.39]]
  D1: [[2.84, 0.06, 0.02], [0.02, 0.21, 0.03], [0.02, 0.04, 0.1]]
  rate: 1   # the printed matrices are rounded, so their rate is not quite 1
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 6
targets: [session_request_time <= 40]   # what the paper's figures bound
