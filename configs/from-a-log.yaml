# A server's own log as the traffic. The plan must also hold with a third more visitors.
#   qplan optimize configs/from-a-log.yaml
name: Workers for the logged traffic
model: queue

arrivals:
  type: log
  path: logs/synthetic-access.log.gz
  keep_gaps: true
  logged_cores: 4    # the workers shared four cores,
  logged_cpu: 20%    # which were this busy
service: {type: log}   # each request's own, with the logged waiting taken out
servers: 12

targets:
  - wait_p99 <= 1s

conditions:
  - {name: busy day, multiply: {arrivals.scale: 1.33}}
