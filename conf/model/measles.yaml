# A measles outbreak in a small town, in weeks: the SIR model of King and Ionides's course on simulation-based
# inference. H counts the week's recoveries, of which a share rho is reported.
kind: reactions
parameters:
  beta: 12    # contacts a week
  mu: 2       # recoveries a week, for each case
  eta: 0.28   # the share of the town that is susceptible
  rho: 0.12
  k: 10       # the lower, the more reports scatter
  N: 38000
  I0: 5
species: {S: round(eta*N), I: I0, H: 0}
reactions:
  - {equation: S -> I, propensity: beta*S*I/N}
  - {equation: I -> H, rate: mu}
reset: [H]
observe:
  cases: negative_binomial(rho*H, k)
priors:
  beta: lognormal(2.3, 0.7)
  eta: uniform(0, 1)
  rho: uniform(0, 1)
settings:
  leap_step: 1/7   # for jumps=leap: the course's daily steps, which are far cheaper, but not exact
  observations: {every: 1, until: 20}
