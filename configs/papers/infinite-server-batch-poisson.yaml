# Khajkhnidi, "On the number of served customers in BMAP(t)|G|∞ model": particular case 2, M^x/G/∞.
# The paper has no figure or numbers, so these values are qplan's own. By the paper's formula, `served_mean` is
# the mean batch × the rate × the integral of the service law: 3 × 2 × (t - 1.5 (1 - exp(-t / 1.5))), or 21.32.
#   qplan sweep configs/papers/infinite-server-batch-poisson.yaml --vary horizon=1..10:1 --metric served_mean
name: Khajkhnidi, batch Poisson arrivals
model: infinite-server
arrivals: {type: poisson, rate: 2, batch: {type: geometric, mean: 3}}
service: {type: exponential, mean: 1.5}
horizon: 5
step: 0.25
