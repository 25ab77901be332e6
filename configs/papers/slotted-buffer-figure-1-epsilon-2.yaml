# Kim, "Discrete-time buffer systems with session-based arrivals and Markovian output interruptions":
# Example 1, and the curve of Figure 1 for epsilon = 2. Redraw `buffer_mean` against the load with
#   qplan sweep configs/papers/slotted-buffer-figure-1-epsilon-2.yaml --vary scale=0.1..0.9:0.1
name: Kim, Example 1, epsilon = 2
model: slotted-buffer

line:
  # From state i to j, in proportion to exp(-epsilon |i - j|).
  transitions:
    - [0.8646647299322, 0.1170196461301, 0.01583688695326, 0.002143289581406, 0.0002900627025577, 3.925571800702e-05, 5.312683715137e-06, 7.189935553346e-07, 9.73051964565e-08]
    - [0.1047606071471, 0.774082003168, 0.1047606071471, 0.01417780644029, 0.001918757450271, 0.0002596755829948, 3.514326857423e-05, 4.756124206354e-06, 6.436714165754e-07]
    - [0.01397961516071, 0.103296160664, 0.7632611259503, 0.103296160664, 0.01397961516071, 0.001891935177314, 0.0002560455830871, 3.465200150858e-05, 4.689638438879e-06]
    - [0.001888371356895, 0.01395328189171, 0.103101582662, 0.7618233781784, 0.103101582662, 0.01395328189171, 0.001888371356895, 0.0002555632724413, 3.458672786072e-05]
    - [0.000255506811429, 0.001887954163308, 0.01395019922489, 0.103078804664, 0.7616550702728, 0.103078804664, 0.01395019922489, 0.001887954163308, 0.000255506811429]
    - [3.458672786072e-05, 0.0002555632724413, 0.001888371356895, 0.01395328189171, 0.103101582662, 0.7618233781784, 0.103101582662, 0.01395328189171, 0.001888371356895]
    - [4.689638438879e-06, 3.465200150858e-05, 0.0002560455830871, 0.001891935177314, 0.01397961516071, 0.103296160664, 0.7632611259503, 0.103296160664, 0.01397961516071]
    - [6.436714165754e-07, 4.756124206354e-06, 3.514326857423e-05, 0.0002596755829948, 0.001918757450271, 0.01417780644029, 0.1047606071471, 0.774082003168, 0.1047606071471]
    - [9.73051964565e-08, 7.189935553346e-07, 5.312683715137e-06, 3.925571800702e-05, 0.0002900627025577, 0.002143289581406, 0.01583688695326, 0.1170196461301, 0.8646647299322]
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
