# A build farm. A job takes a machine in the rack if one is free, and else a slower rented one.
# When both are full, the job is refused.
#
#   qplan solve configs/server-groups.yaml
#   qplan optimize configs/server-groups.yaml                            # the fewest rented machines
#   qplan headroom configs/server-groups.yaml                            # how far traffic can grow
#   qplan solve configs/server-groups.yaml --set routing=random-free     # without the preference
name: Build farm
model: server-groups
time_unit: h

arrivals: {type: poisson, rate: 45/h}
routing: overflow   # the groups are tried in order

groups:
  - name: rack
    servers: 8
    # Steps in one job: most only build, and some also run the tests.
    units: &steps {type: table, probabilities: {1: 0.6, 2: 0.4}}
    service: {type: exponential, mean: 5min}   # of one step
    peaked_factor: 1.05                        # the rack shares one disk array, so it slows as it fills
  - name: rented
    servers: 6
    units: *steps
    service: {type: exponential, mean: 8min}

targets:
  - loss <= 1%
  - rented.busy_mean <= 1.5   # what is paid for
