# Bogoiavlenskaia, "Access System Modeling by Queues with Compound Customers".
# Figure 8: the loss of a pool of five lines, against the call rate and the size of a session.
#   qplan sweep configs/papers/server-groups-figure-8.yaml --vary groups.modems.units.mean=2,4.67,8 --vary groups.modems.arrivals.rate=0.01..0.05:0.005 --metric loss
name: Modem pool with five lines
model: server-groups
groups:
  - name: modems
    servers: 5
    arrivals: {type: poisson, rate: 0.018}
    units: {type: geometric, mean: 4.67}
    service: {type: exponential, rate: 0.068}
