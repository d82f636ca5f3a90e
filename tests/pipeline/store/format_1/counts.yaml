kind: sde
parameters: {size: 10}
slow: {x: {drift: 3 - x, diffusion: 0.3, initial: "normal(3, 0.2)"}}
observe: {z: "negative_binomial(exp(x), size)"}
settings: {particles: 200, estimators: standard, t0: first}
