# Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process".
# Figure 9: time congestion against the waiting room. At 1.15, it is least at 19 places.
#   qplan sweep configs/papers/state-dependent-figure-9.yaml --vary peaked_factor=0.85,1,1.1,1.15 --vary waiting_room=0..40 --metric time_congestion
name: Congestion against the waiting room
model: state-dependent
arrivals: {type: poisson, rate: 0.65}
service: {type: exponential, mean: 1}
peaked_factor: 1.1
servers: 1
waiting_room: 20
