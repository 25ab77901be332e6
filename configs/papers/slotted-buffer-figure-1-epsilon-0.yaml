# Kim, "Discrete-time buffer systems with session-based arrivals and Markovian output interruptions":
# Example 1, and the curve of Figure 1 for epsilon = 0. Redraw `buffer_mean` against the load with
#   qplan sweep configs/papers/slotted-buffer-figure-1-epsilon-0.yaml --vary scale=0.1..0.9:0.1
name: Kim, Example 1, epsilon = 0
model: slotted-buffer

line:
  # From state i to j, in proportion to exp(-epsilon |i - j|).
  transitions:
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
    - [1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9, 1/9]
  success: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

# These starts fill the line exactly, so that `scale` is the paper's load.
scale: 0.9
sessions:
  - {starts: &starts {type: geometric, mean: 0.0152600437357879}, length: {type: zeta, exponent: 4}, packets: {type: uniform, min: 1, max: 1}}
  - {starts: *starts, length: {type: zeta, exponent: 5}, packets: {type: uniform, min: 1, max: 2}}
  - {starts: *starts, length: {type: zeta, exponent: 6}, packets: {type: uniform, min: 1, max: 3}}
  - {starts: *starts, length: {type: zeta, exponent: 7}, packets: {type: uniform, min: 1, max: 4}}
  - {starts: *starts, length: {type: zeta, exponent: 8}, packets: {type: uniform, min: 1, max: 5}}
  - {starts: *starts, length: {type: zeta, exponent: 9}, packets: {type: uniform, min: 1, max: 6}}
  - {starts: *starts, length: {type: zeta, exponent: 10}, packets: {type: uniform, min: 1, max: 7}}
  - {starts: *starts, length: {type: zeta, exponent: 11}, packets: {type: uniform, min: 1, max: 8}}
  - {starts: *starts, length: {type: zeta, exponent: 12}, packets: {type: uniform, min: 1, max: 9}}
  - {starts: *starts, length: {type: zeta, exponent: 13}, packets: {type: uniform, min: 1, max: 10}}
