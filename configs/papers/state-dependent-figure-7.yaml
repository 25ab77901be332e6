# Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process".
# Figure 7: the law of the number present at one server. Above a peaked factor of 1 it can rise again.
#   qplan sweep configs/papers/state-dependent-figure-7.yaml --vary peaked_factor=0.7,0.85,1,1.1,1.15 --distributions --json
name: One server with 40 waiting places
model: state-dependent
arrivals: {type: poisson, rate: 0.65}
service: {type: exponential, mean: 1}
peaked_factor: 1.15
servers: 1
waiting_room: 40
