name: My service
model: tokens
arrivals: {type: poisson, rate: 60/min}
sessions:
  requests: {type: geometric, mean: 10}
  gap: {type: exponential, mean: 500ms}
service: {type: erlang, order: 2, mean: 125ms}
servers: 1
tokens: 5
targets: [first_sojourn_mean <= 2s, session_loss <= 30%]
---
name: My workers
model: queue
arrivals: {type: poisson, rate: 50/s}
service: {type: exponential, mean: 200ms}
servers: 14
answer_within: 100ms
targets: [service_level >= 95%, wait_p99 <= 250ms]
---
name: Database under load
model: state-dependent
arrivals: {type: poisson, rate: 200/s}
service: {type: exponential, mean: 20ms}
servers: 16
waiting_room: 20
peaked_factor: 1.15
targets: [loss <= 0.1%, sojourn_mean <= 50ms]
---
name: Function concurrency
model: infinite-server
arrivals:
  type: poisson
  rate: 40/s
  profile:
    type: piecewise
    times: [0, 7h, 12h, 14h, 20h]
    factors: [0.2, 1.2, 1.8, 1.2, 0.6]
    period: 24h
service: {type: lognormal, p50: 800ms, p99: 6s}
start: periodic
horizon: 24h
step: 1h
targets: [busy_p99.9_max <= 120]
---
name: Uplink buffer
model: slotted-buffer
slot: 1ms
line:
  transitions:
  - [0.99, 0.01]
  - [0.1, 0.9]
  success: [0.98, 0.3]
sessions:
- name: downloads
  starts: {type: poisson, mean: 0.02}
  length: {type: geometric, mean: 15}
  packets: {type: uniform, min: 1, max: 2}
buffer: 600
targets: [overflow <= 1e-6, delay_mean <= 50ms]
---
name: Two kinds of worker on one licence
model: server-groups
groups:
- name: imports
  servers: 12
  arrivals: {type: poisson, rate: 90/h}
  units: {type: geometric, mean: 4}
  service: {type: exponential, mean: 40s}
- name: reports
  servers: 6
  arrivals: {type: finite-source, sources: 20, rate: 1/h}
  service: {type: exponential, mean: 5min}
  width: 2
shared_limit: 20
targets: [imports.loss <= 1%, reports.loss <= 2%]
---
name: erlang service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: erlang, order: 2, phase_rate: 4}
servers: 1
---
name: weights service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service:
  type: hyperexponential
  weights: [1/3, 2/3]
  means: [1s, 250ms]
servers: 1
---
name: balanced service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: hyperexponential, mean: 0.5, cv: 2}
servers: 1
---
name: phases service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service:
  type: phase-type
  initial: [1, 0]
  generator:
  - [-3, 1]
  - [0, -2]
  mean: 0.5
servers: 1
---
name: constant service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: constant, value: 0.5}
servers: 1
---
name: gamma service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: gamma, mean: 0.5, cv: 0.8}
servers: 1
---
name: lognormal service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: lognormal, p50: 300ms, p99.9: 3s}
servers: 1
---
name: weibull service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: weibull, mean: 0.5, cv: 0.8}
servers: 1
---
name: uniform service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: uniform, min: 0, max: 1}
servers: 1
---
name: pareto service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: pareto, mean: 0.5, shape: 4}
servers: 1
---
name: samples service
version: 1
model: queue
arrivals: {type: poisson, rate: 30/min}
service: {type: samples, path: samples.csv, column: took, unit: s}
servers: 1
---
name: poisson batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch: {type: poisson, mean: 2, min: 1}
service: {type: exponential, rate: 2}
servers: 1
---
name: binomial batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch: {type: binomial, trials: 2, probability: 40%, min: 1}
service: {type: exponential, rate: 2}
servers: 1
---
name: negative batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch: {type: negative-binomial, mean: 2, variance: 1.5, min: 1}
service: {type: exponential, rate: 2}
servers: 1
---
name: uniform batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch: {type: uniform, min: 1, max: 3}
service: {type: exponential, rate: 2}
servers: 1
---
name: zeta batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch: {type: zeta, exponent: 9}
service: {type: exponential, rate: 2}
servers: 1
---
name: table batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch:
    type: table
    probabilities: {1: 0.5, 3: 0.5}
service: {type: exponential, rate: 2}
servers: 1
---
name: mixture batches
model: queue
arrivals:
  type: poisson
  rate: 30/min
  batch:
    type: mixture
    weights: [0.5, 0.5]
    of:
    - 1
    - {type: geometric, theta: 0.5}
service: {type: exponential, rate: 2}
servers: 1
---
name: mmpp arrivals
model: queue
time_unit: min
method: exact
arrivals:
  type: mmpp
  rates: [1, 3]
  generator:
  - [-1, 1]
  - [2, -2]
  scale: 2
service: {type: exponential, rate: 2}
servers: 2
waiting_room: 3
patience: {type: exponential, rate: 2}
answer_within: 20s
shrinkage: 30%
---
name: map arrivals
model: queue
time_unit: min
method: exact
arrivals:
  type: map
  D0:
  - [-8, 2]
  - [1, -3]
  D1:
  - [5, 1]
  - [0, 2]
  rate: 2
service: {type: exponential, rate: 2}
servers: 2
waiting_room: 3
patience: {type: exponential, rate: 2}
answer_within: 20s
shrinkage: 30%
---
name: bmap arrivals
model: queue
time_unit: min
method: exact
arrivals:
  type: bmap
  D:
  - - [-2]
  - - [1]
  - - [1]
service: {type: exponential, rate: 2}
servers: 2
waiting_room: 3
patience: {type: exponential, rate: 2}
answer_within: 20s
shrinkage: 30%
---
name: renewal arrivals
model: queue
time_unit: min
method: exact
arrivals:
  type: renewal
  gap: {type: erlang, order: 2, mean: 0.5}
service: {type: exponential, rate: 2}
servers: 2
waiting_room: 3
patience: {type: exponential, rate: 2}
answer_within: 20s
shrinkage: 30%
---
name: sum arrivals
model: queue
time_unit: min
method: exact
arrivals:
  type: sum
  of:
  - {type: poisson, rate: 30/min}
  - {type: poisson, rate: 30/min}
service: {type: exponential, rate: 2}
servers: 2
waiting_room: 3
patience: {type: exponential, rate: 2}
answer_within: 20s
shrinkage: 30%
---
name: sources arrivals
model: queue
time_unit: min
method: exact
arrivals: {type: finite-source, sources: 5, rate: 1}
service: {type: exponential, rate: 2}
servers: 2
waiting_room: 3
patience: {type: exponential, rate: 2}
answer_within: 20s
shrinkage: 30%
---
name: steps profile
model: infinite-server
arrivals:
  type: poisson
  rate: 30/min
  profile:
    type: piecewise
    times: [0, 1]
    factors: [1, 2]
    service_factors: [1, 1.5]
    period: 2
service: {type: exponential, rate: 2}
horizon: 3
step: 0.5
---
name: file profile
model: infinite-server
arrivals:
  type: poisson
  rate: 30/min
  profile: {path: profile.csv, period: 2}
service: {type: exponential, rate: 2}
horizon: 3
step: 0.5
---
name: schedule profile
model: infinite-server
arrivals:
  type: schedule
  times: [0, 1]
  of:
  - {type: poisson, rate: 30/min}
  - {type: poisson, rate: 2}
service: {type: exponential, rate: 2}
horizon: 3
step: 0.5
---
name: classes
description: Every field of tokens.
model: tokens
arrivals: {type: poisson, rate: 30/min}
sessions:
- share: 0.4
  requests: 2
  gap: {type: exponential, rate: 2}
  pacing: closed
  name: a
  linger: 0
- share: 0.6
  requests: 2
  gap: {type: exponential, rate: 2}
  pacing: closed
  linger: {type: exponential, rate: 2}
service: {type: exponential, rate: 2}
tokens: 3
servers: 1
waiting_room: 1
abort_on_loss: 0.5
---
name: state-dependent example
model: state-dependent
arrivals: {type: poisson, rate: 1400/s}
load_test: {1: 125/s, 4: 480/s, 8: 890/s, 16: 1480/s, 32: 1950/s, 64: 1820/s, 128: 1210/s, 256: 640/s}
servers: 32
waiting_room: 100
targets: [loss <= 0.01%, sojourn_mean <= 15ms]
---
name: server-groups example
model: server-groups
time_unit: h
arrivals: {type: poisson, rate: 45/h}
routing: overflow
groups:
- name: rack
  servers: 8
  units:
    type: table
    probabilities: {1: 0.6, 2: 0.4}
  service: {type: exponential, mean: 5min}
  peaked_factor: 1.05
- name: rented
  servers: 6
  units:
    type: table
    probabilities: {1: 0.6, 2: 0.4}
  service: {type: exponential, mean: 8min}
targets: [loss <= 1%, rented.busy_mean <= 1.5]
---
name: slotted-buffer example
model: slotted-buffer
slot: 120us
time_unit: ms
line:
  transitions:
  - [0.998, 0.002, 0]
  - [0.02, 0.975, 0.005]
  - [0, 0.05, 0.95]
  success: [0.99, 0.6, 0]
sessions:
- name: calls
  starts: {type: poisson, mean: 0.1}
  length: 1
  packets: 1
- name: web
  starts: {type: poisson, mean: 0.08}
  length: {type: zeta, exponent: 3.6}
  packets: {type: uniform, min: 1, max: 3}
- name: video
  starts: {type: poisson, mean: 0.007}
  length: {type: geometric, mean: 40}
  packets: 1
buffer: 4096
targets: [overflow <= 1e-6, delay_mean <= 10ms]
