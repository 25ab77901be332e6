# Sessions that each need a token, and whose requests share a queue.
# Try: qplan optimize-tokens FILE, qplan solve FILE, qplan headroom FILE
name: My service
model: tokens

arrivals: {type: poisson, rate: 60/min}   # new sessions; use mmpp for bursts

sessions:
  requests: {type: geometric, mean: 10}   # in one session
  gap: {type: exponential, mean: 500ms}   # between its requests
  # pacing: closed   # a session waits for each reply, as a database client does
  # linger: 0        # the token goes back with the last request, not one gap later

service: {type: erlang, order: 2, mean: 125ms}   # one request
servers: 1
# waiting_room: 20   # requests past this are lost

tokens: 5   # the limit on sessions

targets:
  - first_sojourn_mean <= 2s   # response time of a session's first request
  - session_loss <= 30%        # sessions turned away
