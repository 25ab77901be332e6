# A database behind a connection pool. It scales well up to a point, and then lock
# contention makes every further connection cost throughput.
#
#   qplan solve configs/state-dependent.yaml
#   qplan optimize configs/state-dependent.yaml                      # the smallest pool
#   qplan headroom configs/state-dependent.yaml                      # how far traffic can grow
#   qplan solve configs/state-dependent.yaml --set servers=256       # a pool that can collapse
name: Orders database
model: state-dependent

arrivals: {type: poisson, rate: 1400/s}   # transactions in the busiest hour

# Throughput at each concurrency, from a closed-loop load test with no think time.
load_test:
  1: 125/s
  4: 480/s
  8: 890/s
  16: 1480/s
  32: 1950/s
  64: 1820/s
  128: 1210/s
  256: 640/s

servers: 32         # the size of the pool
waiting_room: 100   # transactions that may wait for a connection; more are refused

targets:
  - loss <= 0.01%
  - sojourn_mean <= 15ms
