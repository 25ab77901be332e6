name: My service
model: tokens

arrivals: {type: poisson, rate: 60/min}   # new sessions; use mmpp for bursts

sessions:
  requests: {type: geometric, mean: 10}   # in one session
  gap: {type: exponential, mean: 500ms}   # between its requests

service: {type: erlang, order: 2, mean: 125ms}   # one request
servers: 1

tokens: 5   # the limit on sessions

targets:
  - first_sojourn_mean <= 2s   # response time of a session's first request
  - session_loss <= 30%        # sessions turned away
