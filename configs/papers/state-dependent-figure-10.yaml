# Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process".
# Figure 10: the mean time in the system, in service times, against the traffic intensity.
#   qplan sweep configs/papers/state-dependent-figure-10.yaml --vary peaked_factor=0.9,1.1 --vary waiting_room=10,20,40 --vary arrivals.rate=0.1..1:0.1 --metric sojourn_mean,requests_mean
# The paper averages over lost requests too: its value is requests_mean divided by the arrival rate.
name: Time in the system against the load
model: state-dependent
arrivals: {type: poisson, rate: 0.65}
service: {type: exponential, mean: 1}
peaked_factor: 0.9
servers: 1
waiting_room: 40
