# Bogoiavlenskaia, "Access System Modeling by Queues with Compound Customers".
# Table 2 and Figure 6: busy modems from 9:00 to 10:00, and the test of fit of Table 4.
#   qplan solve configs/papers/server-groups-table-2.yaml --distributions
# The arrival rate is set to give the printed load of 1.245; the rounded 0.018 gives 1.236.
# The number of samples is the one that the paper's critical Kolmogorov-Smirnov value implies.
name: Modem pool, first window
model: server-groups
groups:
  - name: modems
    servers: unlimited
    arrivals: {type: poisson, rate: 0.018128}
    units: {type: geometric, mean: 4.67}   # only the mean matters to the number busy
    service: {type: exponential, rate: 0.068}
observed:
  busy: [0.292, 0.351, 0.226, 0.094, 0.028, 0.007]
  samples: 1800
targets:
  - ks_p_value >= 0.05
  - chi_square_p_value >= 0.05
