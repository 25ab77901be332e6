# The busiest half hour of a support line. Callers who wait too long hang up.
#   qplan optimize configs/call-centre.yaml
#   qplan optimize configs/call-centre.yaml --rows configs/call-centre-forecast.csv --keep start
name: Support line
model: queue

arrivals: {type: poisson, rate: 165 per 30min}
service: {type: exponential, mean: 3min}     # talk and wrap-up
patience: {type: exponential, mean: 4min}
servers: 21                                  # agents on the phones

answer_within: 20s
shrinkage: 30%   # breaks, training and absence; `staff` allows for them

targets:
  - service_level >= 80%
  - abandonment <= 3%
