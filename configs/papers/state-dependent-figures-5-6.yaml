# Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process".
# Figures 5 and 6: the three congestions of the loss system, against the intended traffic.
#   qplan sweep configs/papers/state-dependent-figures-5-6.yaml --vary intended.peakedness=0.6,1,1.4 --vary intended.traffic=6..20 --metric time_congestion,call_congestion,traffic_congestion
name: Loss system with 20 servers
model: state-dependent
intended: {traffic: 15, peakedness: 1.4}
service: {type: exponential, mean: 1}
servers: 20
sources: 200
