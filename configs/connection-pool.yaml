# A database behind a connection pool. Each transaction holds a connection, sends a query, waits for the
# reply, thinks, and sends the next. More connections than the database can feed only make queries slower.
#   qplan optimize-tokens configs/connection-pool.yaml
name: Orders database pool
model: tokens

arrivals: {type: poisson, rate: 200/s}   # transactions; one that finds the pool empty fails at once

sessions:
  requests: {type: geometric, mean: 6}   # queries in a transaction
  gap: {type: exponential, mean: 8ms}    # the application's own work between them
  pacing: closed                         # it waits for each reply
  linger: 0                              # the connection goes back with the last reply

# Most queries are quick, and a few are slow.
service: {type: hyperexponential, weights: [0.95, 0.05], means: [2ms, 25ms]}
servers: 4   # database cores

tokens: 45   # the size of the pool

targets:
  - sojourn_p99 <= 75ms
  - session_loss <= 2%
