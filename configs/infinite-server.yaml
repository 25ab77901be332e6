# How many videos does a transcoder work on at once, at its peak?
# Each request has a worker to itself, so the number busy is the capacity to reserve.
name: Transcoder concurrency
model: infinite-server

arrivals:
  type: mmpp
  rates: [12/s, 22/s]           # usual traffic, and during a campaign
  generator:                    # a campaign begins every 5 hours or so, and lasts about 10 minutes
    - [-0.2/h, 0.2/h]
    - [6/h, -6/h]
  profile: {path: infinite-server-day.csv, period: 24h}   # multiplies both rates, hour by hour

service: {type: lognormal, p50: 6s, p99: 40s}             # as read off a dashboard

start: periodic                 # a day like every other
horizon: 24h
step: 30min

targets:
  - busy_p99.9_max <= 400       # the account's limit on concurrency
  - busy_mean_max <= 200        # the workers that are kept warm
