# Dudin and Lee, "Queues with Session Arrivals as Models for Optimizing the Traffic Control in
# Telecommunication Networks".
# Figures 1 to 4 and section 5.2, with Poisson arrivals: the best K is 5, and K up to 5 is stable.
#   qplan sweep configs/papers/tokens-poisson.yaml --vary tokens=1..6 --metric session_loss,request_loss,throughput,session_request_time
#   qplan optimize-tokens configs/papers/tokens-poisson.yaml
name: Sessions with Poisson arrivals
model: tokens
arrivals: {type: poisson, rate: 1}
sessions:
  requests: {type: geometric, theta: 0.9}
  gap: {type: exponential, rate: 2}
service: {type: erlang, order: 2, phase_rate: 16}
tokens: 5
targets: [session_request_time <= 40]   # what the paper's figures bound
