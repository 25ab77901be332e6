# One replica of an application, to be calibrated to a dashboard's rate, latency and CPU panels.
#   qplan calibrate configs/dashboard-app.yaml
name: An application, from its dashboard
model: network
method: simulate

stations:
  - {name: app, replicas: 1, tokens: 16, servers: 2, discipline: sharing}   # 16 workers on 2 cores

flows:
  - name: web
    arrivals: {type: poisson, rate: 128/s}
    steps:
      - at: app
        steps:   # first guesses
          - {name: compute, service: {type: lognormal, mean: 10ms, cv: 1}}
          - {name: calls, delay: {type: lognormal, mean: 20ms, cv: 1}}

measured:
  - {path: dashboard-panels.csv}   # synthetic: a simulation's figures

targets:
  - sojourn_p99 <= 300ms
