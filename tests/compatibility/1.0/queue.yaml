model: queue
arrivals: {type: poisson, rate: 1}
service: {type: exponential, mean: 1}
servers: 2
targets: [sojourn_mean <= 5]
