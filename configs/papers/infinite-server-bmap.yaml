# Khajkhnidi, "On the number of served customers in BMAP(t)|G|∞ model": the general case, with
# matrices of its own in each interval, and the joint law of equations 6 and 7.
# The paper has no figure or numbers, so these values are qplan's own.
#   qplan solve configs/papers/infinite-server-bmap.yaml --joint served,busy
name: Khajkhnidi, BMAP(t) arrivals
model: infinite-server
arrivals:
  type: schedule
  times: [0, 3]
  initial: [1, 0]
  of:
    - type: bmap                # D0, D1 and D2: batches of one or two
      D: [[[-6.2, 0.2], [0.1, -1.1]], [[2, 1], [0, 0.5]], [[1, 2], [0.5, 0]]]
    - type: map                 # quieter, and one at a time
      D0: [[-3, 1], [0.1, -0.6]]
      D1: [[2, 0], [0, 0.5]]
service: {type: lognormal, mean: 1, cv: 1.5}
horizon: 6
step: 0.25
