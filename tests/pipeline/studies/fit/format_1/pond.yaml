# The model of the stores in stores.zip.
kind: sde
parameters: {rate: 0.5, sigma: 0.5}
inputs: {rain: step}
slow:
  x: {drift: rain - rate*x, diffusion: 1, initial: "normal(0, 1)"}
observe:
  z: normal(x, sigma)
priors:
  rate: lognormal(-0.5, 0.5)
  sigma: uniform(0.3, 2)
settings: {macro_step: 0.25, t0: first}
