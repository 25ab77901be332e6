name: Two kinds of worker on one licence
model: server-groups

groups:
  - name: imports
    servers: 12                                # or `unlimited`
    arrivals: {type: poisson, rate: 90/h}
    units: {type: geometric, mean: 4}          # files in one job, handled one by one
    service: {type: exponential, mean: 40s}    # of one file
  - name: reports
    servers: 6
    arrivals: {type: finite-source, sources: 20, rate: 1/h}   # 20 analysts
    service: {type: exponential, mean: 5min}
    width: 2                                   # a report takes two seats

shared_limit: 20   # seats on the licence; `qplan optimize` finds the fewest

# For one stream that spills from group to group, remove each group's `arrivals` and write:
#   arrivals: {type: poisson, rate: 110/h}
#   routing: overflow   # or random-free

targets:
  - imports.loss <= 1%
  - reports.loss <= 2%
