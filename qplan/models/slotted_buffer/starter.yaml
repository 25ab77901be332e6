# How large must a packet buffer be? Time runs in slots, and the line sends at most one packet in each.
#   qplan solve FILE       how full the buffer gets
#   qplan optimize FILE    the smallest `buffer` that meets the targets
#   qplan headroom FILE    how far the traffic can grow
name: Uplink buffer
model: slotted-buffer
slot: 1ms                       # optional; without it, times are in slots

line:
  transitions:                  # from each state (row) to the next (column), once a slot
    - [0.99, 0.01]              # clear
    - [0.10, 0.90]              # fading
  success: [0.98, 0.3]          # the chance that a slot carries a packet, in each state

sessions:                       # one entry for each type
  - name: downloads
    starts: {type: poisson, mean: 0.02}         # new sessions a slot
    length: {type: geometric, mean: 15}         # slots; {type: zeta, exponent: 3.5} has a heavy tail
    packets: {type: uniform, min: 1, max: 2}    # in each slot of a session: at least 1

buffer: 600                     # nothing is dropped: `overflow` is the share of slots above this

targets:
  - overflow <= 1e-6
  - delay_mean <= 50ms
