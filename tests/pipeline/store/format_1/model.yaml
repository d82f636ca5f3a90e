kind: sde
parameters:
  sigma: 0.1
slow:
  x:
    drift: y - 2*x
    diffusion: 1
    initial: normal(0, 1)
fast:
  y:
    drift: x - y
    diffusion: 1
    initial: normal(0, 1)
observe:
  z: normal(y, sigma)
settings:
  eps: 0.01
  particles: 40
  M: 200
  observations: {until: 3}
