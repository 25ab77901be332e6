# Requests that pass through web servers, a cache and a database.
model: network

stations:
  - name: web
    replicas: 4             # copies behind a balancer; the counts below are for each
    balancer: random        # or round-robin, least-requests, two-choices
    servers: 2              # cores, held only while there is work to do
    discipline: sharing
    # tokens: 32            # threads, held for the whole of a visit
    # waiting_room: 100     # places in the line for a thread
    # cpu_request: 1        # with these three, an autoscaler sets the replicas
    # startup: 45s
    # autoscale: {min: 2, max: 20, cpu: 60%}
  - {name: cache, servers: 1}
  - {name: db, servers: 4}

flows:
  - name: page
    arrivals: {type: poisson, rate: 400/s}    # or `users: 500` with `think: 2s`
    # timeout: 2s
    # retry: {attempts: 3, backoff: 100ms, multiplier: 2, jitter: full}
    steps:
      - at: web
        steps:
          - service: {type: lognormal, p50: 8ms, p99: 60ms}
          - {at: cache, service: {type: exponential, mean: 0.5ms}}
          - {at: db, service: {type: exponential, mean: 6ms}, probability: 40%, repeat: 3}

# Means are exact here. A percentile, such as page.sojourn_p99, is simulated.
targets:
  - page.sojourn_mean <= 40ms
  - db.occupancy <= 80%
