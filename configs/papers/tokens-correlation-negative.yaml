# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figures 1 to 4 and section 5.2, with negative correlation: the best K is 5, and K up to 6 is stable.
#   qplan sweep configs/papers/tokens-correlation-negative.yaml --vary tokens=1..7 --metric session_loss,request_loss,throughput,session_request_time
#   qplan optimize-tokens configs/papers/tokens-correlation-negative.yaml
name: Sessions with negative correlation
model: tokens
arrivals:
  type: map
  D0: [[-3.607, 0], [0, -0.617]]
  D1: [[0.347, 3.26], [0.478, 0.139]]
  rate: 1   # the printed matrices are rounded, so their rate is not quite 1
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 5
targets: [session_request_time <= 40]   # what the paper's figures bound
