# Kim, "Discrete-time buffer systems with session-based arrivals and Markovian output interruptions":
# Example 1, and the curve of Figure 1 for epsilon = 3. Redraw `buffer_mean` against the load with
#   qplan sweep configs/papers/slotted-buffer-figure-1-epsilon-3.yaml --vary scale=0.1..0.9:0.1
name: Kim, Example 1, epsilon = 3
model: slotted-buffer

line:
  # From state i to j, in proportion to exp(-epsilon |i - j|).
  transitions:
    - [0.9502129316339, 0.04730831619129, 0.002355342372584, 0.0001172655917336, 5.838310032837e-06, 2.906723407577e-07, 1.447172370195e-08, 7.205046973498e-10, 3.587181662632e-11]
    - [0.04517133633098, 0.9072905437456, 0.04517133633098, 0.002248948410178, 0.0001119685482533, 5.57458576694e-06, 2.775422827011e-07, 1.381801660381e-08, 6.879585373624e-10]
    - [0.002243901991905, 0.04506997631041, 0.90525467331, 0.04506997631041, 0.002243901991905, 0.0001117173018817, 5.56207694666e-06, 2.769195052107e-07, 1.378701033832e-08]
    - [0.0001117048240603, 0.002243651368161, 0.04506494239795, 0.9051535644754, 0.04506494239795, 0.002243651368161, 0.0001117048240603, 5.561455712509e-06, 2.768885757835e-07]
    - [5.561426322778e-06, 0.0001117042337517, 0.002243639511497, 0.0450647042505, 0.9051487811559, 0.0450647042505, 0.002243639511497, 0.0001117042337517, 5.561426322778e-06]
    - [2.768885757835e-07, 5.561455712509e-06, 0.0001117048240603, 0.002243651368161, 0.04506494239795, 0.9051535644754, 0.04506494239795, 0.002243651368161, 0.0001117048240603]
    - [1.378701033832e-08, 2.769195052107e-07, 5.56207694666e-06, 0.0001117173018817, 0.002243901991905, 0.04506997631041, 0.90525467331, 0.04506997631041, 0.002243901991905]
    - [6.879585373624e-10, 1.381801660381e-08, 2.775422827011e-07, 5.57458576694e-06, 0.0001119685482533, 0.002248948410178, 0.04517133633098, 0.9072905437456, 0.04517133633098]
    - [3.587181662632e-11, 7.205046973498e-10, 1.447172370195e-08, 2.906723407577e-07, 5.838310032837e-06, 0.0001172655917336, 0.002355342372584, 0.04730831619129, 0.9502129316339]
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
