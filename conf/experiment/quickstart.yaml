# @package _global_
# A first sweep: four estimators on the double well, in about a minute on two cores.
# Even the fewest particles and the shortest bursts are enough. Try particles=64 M=100 to see the warnings.
model: double_well
estimators: [standard, averaged, rao_blackwell, multiscale]
M_drift: 1000
observations:
  every: 0.25
  until: 2.5
hydra:
  sweeper:
    params:
      eps: 1e-2,1e-3,1e-4
      particles: 400,1000
      M: 3000,10000
      replicate: range(4)
