# Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process".
# Figure 4: the generalized Erlang law, which widens with the peakedness.
#   qplan sweep configs/papers/state-dependent-figure-4.yaml --vary intended.peakedness=0.6..1.4:0.2 --distributions --json
name: Generalized Erlang law
model: state-dependent
intended: {traffic: 15, peakedness: 1.4}
service: {type: exponential, mean: 1}
servers: 200
sources: 200
