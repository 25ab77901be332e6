# A checkout service lets a limited number of shoppers' sessions use its database at once.
# Too few tokens turn shoppers away; too many make everyone slow.
#   qplan optimize-tokens configs/tokens.yaml
name: Checkout database
model: tokens

# Sessions come at 14 a second on the whole, in calm spells of about 5 minutes and rushes of about 1.
arrivals:
  type: mmpp
  rates: [12/s, 24/s]
  generator:
    - [-0.2/min, 0.2/min]
    - [1/min, -1/min]

sessions:
  requests: {type: geometric, mean: 8}    # queries in one session
  gap: {type: exponential, mean: 250ms}   # between them; the token is held one gap past the last

service: {type: erlang, order: 2, mean: 6ms}   # one query; Erlang-2 varies less than exponential

tokens: 36   # today's limit; optimize-tokens ignores it

targets:
  - sojourn_p99 <= 250ms
  - session_loss <= 15%
