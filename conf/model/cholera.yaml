# Cholera with seasonal, noisy transmission and a reservoir in the water, after King, Ionides, Pascual and Bouma
# (Nature 454:877, 2008). Rates are their estimates for Dacca, and the seasons are waves fitted to their splines.
# Time is in years, and deaths are reported for each month.
kind: sde
parameters:
  gamma: 20.8       # recovery
  waning: 19.1      # loss of immunity, over three stages
  delta: 0.02       # births, and deaths from other causes
  m: 0.06           # deaths from cholera
  log_beta: 2.7     # transmission, averaged over the year
  log_omega: -4.1   # infection from the reservoir, likewise
  sigma: 3.13       # noise in transmission
  tau: 0.23         # coefficient of variation of the reports
  N: 2.5e6
define:
  season: 1.31*cos(2*pi*(t - 0.904)) + 1.16*cos(4*pi*(t - 0.213)) + 0.8*cos(6*pi*(t - 0.25))
  omega: exp(log_omega + 2.3*cos(2*pi*(t - 0.226)) + 0.67*cos(4*pi*(t - 0.014)))
  contacts: S*I*(1/N)
  infections: omega*S + exp(log_beta + season)*contacts
slow:
  S:
    drift: delta*(N - S) - infections + 3*waning*R3
    diffusion: {W: -sigma*contacts}   # the same noise leaves S and enters I
    initial: 0.92*N
    support: [0, inf]
    at_bound: clip
  I:
    drift: infections - (m + delta + gamma)*I
    diffusion: {W: sigma*contacts}
    initial: 0.04*N
    support: [0, inf]
    at_bound: clip
  R1: {drift: gamma*I - (3*waning + delta)*R1, initial: 0.014*N}
  R2: {drift: 3*waning*R1 - (3*waning + delta)*R2, initial: 0.013*N}
  R3: {drift: 3*waning*R2 - (3*waning + delta)*R3, initial: 0.013*N}
  M: {drift: m*I, initial: 0}
reset: [M]
observe:
  deaths: normal(M, tau*M + 1)
priors:
  log_beta: normal(2.7, 0.5)
  sigma: lognormal(1, 0.5)
  tau: lognormal(-1.5, 0.5)
settings:
  macro_step: 1/2400   # the paper took 1/240, which `msfilter check` finds too long
  observations: {every: 1/12, until: 10}
