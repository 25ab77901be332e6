# Khajkhnidi, "On the number of served customers in BMAP(t)|G|∞ model": particular case 1, MAP(t)/G/∞.
# The paper has no figure or numbers, so these values are qplan's own. The matrices at different times do not
# commute: the mean number busy is 8.573, which the paper's single matrix exponential does not give.
#   qplan solve configs/papers/infinite-server-map.yaml --joint served,busy
name: Khajkhnidi, MAP(t) arrivals
model: infinite-server
arrivals:
  type: mmpp
  rates: [10, 1]
  generator: [[-0.5, 0.5], [0.25, -0.25]]
  initial: [1, 0]
  profile: {type: piecewise, times: [0, 2, 4], factors: [0.5, 2, 1]}
service: {type: constant, value: 1.5}
horizon: 5
step: 0.25
