# Bogoiavlenskaia, "Access System Modeling by Queues with Compound Customers".
# Table 3 and Figure 7: busy modems from 10:00 to 18:00, and the test of fit of Table 4.
#   qplan solve configs/papers/server-groups-table-3.yaml --distributions
# The arrival rate is set to give the printed load of 0.726; the printed 0.0125 gives 0.7425.
# The number of samples is 480 minutes on each of the 30 days that the first window's 1,800 imply.
name: Modem pool, second window
model: server-groups
groups:
  - name: modems
    servers: unlimited
    arrivals: {type: poisson, rate: 0.012222}
    units: {type: geometric, mean: 3.98}   # only the mean matters to the number busy
    service: {type: exponential, rate: 0.067}
observed:
  busy: [0.480, 0.358, 0.127, 0.032, 0.007, 0.0005]
  samples: 14400
targets:
  - ks_p_value >= 0.05
  - chi_square_p_value >= 0.05
