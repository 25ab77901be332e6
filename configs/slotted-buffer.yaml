# How much memory does a microwave backhaul link need, so that it overflows one slot in a million?
name: Microwave backhaul buffer
model: slotted-buffer
slot: 120us                     # one 1,500-byte packet at 100 Mbit/s
time_unit: ms

line:
  transitions:
    - [0.998, 0.002, 0]         # clear
    - [0.02, 0.975, 0.005]      # fading
    - [0, 0.05, 0.95]           # lost, and resynchronising
  success: [0.99, 0.6, 0]       # the chance that a slot carries a packet

sessions:
  - name: calls                 # single packets, from many callers
    starts: {type: poisson, mean: 0.1}
    length: 1
    packets: 1
  - name: web                   # mostly short, with a heavy tail
    starts: {type: poisson, mean: 0.08}
    length: {type: zeta, exponent: 3.6}
    packets: {type: uniform, min: 1, max: 3}
  - name: video                 # a chunk of about 40 packets at the line's full rate
    starts: {type: poisson, mean: 0.007}
    length: {type: geometric, mean: 40}
    packets: 1

buffer: 4096                    # packets

targets:
  - overflow <= 1e-6
  - delay_mean <= 10ms
