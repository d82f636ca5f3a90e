# The tutorial's gene: a promoter that switches fast, and a slow count of its transcripts.
kind: reactions
parameters: {k_switch: 2, k_make: 10, k_decay: 0.2, sigma: 2}
species: {idle: 1, active: 0, mRNA: 0}
reactions:
  - {equation: idle -> active, rate: k_switch, fast: true}
  - {equation: active -> idle, rate: k_switch, fast: true}
  - {equation: active -> active + mRNA, rate: k_make}
  - {equation: mRNA -> 0, rate: k_decay}
observe:
  spots: normal(mRNA, sigma)
priors:
  k_make: lognormal(2, 1)
  k_decay: lognormal(-1, 1)
  sigma: lognormal(1, 0.5)
settings: {eps: 1e-4}
