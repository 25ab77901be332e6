# How many servers are busy over a day, if nobody ever waits for one?
#   qplan solve FILE       the series, and its peak
#   qplan headroom FILE    how far the load can grow
name: Function concurrency
model: infinite-server

arrivals:
  type: poisson                 # add `batch`, or use mmpp for bursts
  rate: 40/s
  profile:                      # multiplies the rate; or a CSV file: {path: day.csv, period: 24h}
    type: piecewise
    times: [0, 7h, 12h, 14h, 20h]
    factors: [0.2, 1.2, 1.8, 1.2, 0.6]
    period: 24h

service: {type: lognormal, p50: 800ms, p99: 6s}

start: periodic                 # a day like every other; `empty` starts with nobody there
horizon: 24h
step: 1h                        # between points of the series

targets:
  - busy_p99.9_max <= 120       # at the worst time of day, enough 99.9% of the time
