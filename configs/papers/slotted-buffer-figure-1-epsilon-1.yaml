# Kim, "Discrete-time buffer systems with session-based arrivals and Markovian output interruptions":
# Example 1, and the curve of Figure 1 for epsilon = 1. Redraw `buffer_mean` against the load with
#   qplan sweep configs/papers/slotted-buffer-figure-1-epsilon-1.yaml --vary scale=0.1..0.9:0.1
name: Kim, Example 1, epsilon = 1
model: slotted-buffer

line:
  # From state i to j, in proportion to exp(-epsilon |i - j|).
  transitions:
    - [0.6321985783313, 0.2325728597059, 0.08555877366024, 0.03147531384144, 0.01157912086669, 0.004259720513693, 0.001567063602124, 0.0005764904822295, 0.0002120789964432]
    - [0.1887214063823, 0.5129979696103, 0.1887214063823, 0.06942672551701, 0.02554066498556, 0.009395885562035, 0.003456553129872, 0.001271594833797, 0.0004677935968537]
    - [0.06494798204483, 0.1765469193875, 0.4799042828416, 0.1765469193875, 0.06494798204483, 0.02389302733987, 0.008789753545684, 0.003233569622421, 0.001189563785685]
    - [0.02336261506031, 0.06350617198373, 0.1726276732984, 0.4692506674161, 0.1726276732984, 0.06350617198373, 0.02336261506031, 0.008594625772691, 0.003161786126335]
    - [0.008548184855106, 0.02323637555794, 0.06316301743841, 0.1716948825335, 0.4667150792301, 0.1716948825335, 0.06316301743841, 0.02323637555794, 0.008548184855106]
    - [0.003161786126335, 0.008594625772691, 0.02336261506031, 0.06350617198373, 0.1726276732984, 0.4692506674161, 0.1726276732984, 0.06350617198373, 0.02336261506031]
    - [0.001189563785685, 0.003233569622421, 0.008789753545684, 0.02389302733987, 0.06494798204483, 0.1765469193875, 0.4799042828416, 0.1765469193875, 0.06494798204483]
    - [0.0004677935968537, 0.001271594833797, 0.003456553129872, 0.009395885562035, 0.02554066498556, 0.06942672551701, 0.1887214063823, 0.5129979696103, 0.1887214063823]
    - [0.0002120789964432, 0.0005764904822295, 0.001567063602124, 0.004259720513693, 0.01157912086669, 0.03147531384144, 0.08555877366024, 0.2325728597059, 0.6321985783313]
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
