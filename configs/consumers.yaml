# Consumers that scale on their backlog, as under KEDA. A nightly import has left 60,000 messages.
#
#   qplan solve configs/consumers.yaml --plot consumers.png
#   qplan optimize configs/consumers.yaml --vary stations.workers.autoscale.max=1..40
model: network
method: simulate
name: Consumers
horizon: 1h
step: 2min

stations:
  - name: workers
    replicas: 0
    servers: 4                  # messages that one pod works on at a time
    startup: 40s
    autoscale: {min: 0, max: 12, backlog: 200}

flows:
  - name: messages
    arrivals: {type: poisson, rate: 25/s}
    backlog: 60000
    steps:
      - at: workers
        service: {type: lognormal, p50: 300ms, p99: 2s}

targets:
  - drain_time_mean <= 15min
