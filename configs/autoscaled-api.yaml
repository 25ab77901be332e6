# A web service through a morning. At 07:24 a push message brings four times the load at once.
#
#   qplan solve configs/autoscaled-api.yaml --set stations.api.autoscale.min=2 --plot morning.png
#   qplan optimize configs/autoscaled-api.yaml
model: network
method: simulate
name: Autoscaled API
start: steady

stations:
  - name: api
    manifest: manifests/api.yaml    # the CPU request and limit, and the autoscaler
    startup: 90s                    # scheduling, pulling the image, warming up, and the first probe
    balancer: least-requests
    servers: 2                      # the cores that a pod can use at once
    discipline: sharing

flows:
  - name: page
    arrivals: {type: forecast, path: autoscaled-api-morning.csv, rate: Requests/s}
    timeout: 2s
    cancel: true
    steps:
      - at: api
        service: {type: lognormal, mean: 15ms, cv: 0.8}

cost: 30 * stations.api.replicas * stations.api.cpu_request    # a month, at 30 for a core

targets:
  - sojourn_p99_max <= 300ms        # in every three minutes
