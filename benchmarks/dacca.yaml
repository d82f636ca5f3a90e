# Cholera in Dacca, 1891-1940: the model and estimates of King, Ionides, Pascual and Bouma (Nature 454:877, 2008),
# in the form that pomp and pypomp ship. Its inputs are the population, its slope, and six seasonal splines.
kind: sde
parameters:
  {gamma: 20.8, waning: 19.1, rho: 0, delta: 0.02, m: 0.06, c: 1, alpha: 1, sigma: 3.13, tau: 0.23, trend: -0.00498,
   b1: 0.747, b2: 6.38, b3: -3.44, b4: 4.23, b5: 3.33, b6: 4.55,
   w1: 0.184, w2: 0.0786, w3: 0.0584, w4: 0.00917, w5: 0.000208, w6: 0.0124,
   S_0: 0.621, I_0: 0.378, Y_0: 0, R1_0: 0.000843, R2_0: 0.000972, R3_0: 1.16e-7}
inputs: [pop, dpopdt, seas_1, seas_2, seas_3, seas_4, seas_5, seas_6]
define:
  beta: exp(b1*seas_1 + b2*seas_2 + b3*seas_3 + b4*seas_4 + b5*seas_5 + b6*seas_6 + trend*(t - 1916.08))
  omega: exp(log(w1)*seas_1 + log(w2)*seas_2 + log(w3)*seas_3 + log(w4)*seas_4 + log(w5)*seas_5 + log(w6)*seas_6)
  people: pop/(S_0 + I_0 + Y_0 + R1_0 + R2_0 + R3_0)
  contacts: S*(I/pop)**alpha
  infections: omega*S + beta*contacts
slow:
  S:
    <<: &positive {support: [0, inf], at_bound: reject}
    drift: dpopdt + delta*pop - infections - delta*S + 3*waning*R3 + rho*Y
    diffusion: {W: -sigma*contacts}
    initial: round(S_0*people)
  I:
    <<: *positive
    drift: c*infections - (m + delta + gamma)*I
    diffusion: {W: c*sigma*contacts}
    initial: round(I_0*people)
  Y:
    <<: *positive
    drift: (1 - c)*infections - (delta + rho)*Y
    diffusion: {W: (1 - c)*sigma*contacts}
    initial: round(Y_0*people)
  R1: {<<: *positive, drift: gamma*I - (3*waning + delta)*R1, initial: round(R1_0*people)}
  R2: {<<: *positive, drift: 3*waning*R1 - (3*waning + delta)*R2, initial: round(R2_0*people)}
  R3: {<<: *positive, drift: 3*waning*R2 - (3*waning + delta)*R3, initial: round(R3_0*people)}
  M: {<<: *positive, drift: m*I, initial: 0}
reset: [M]
observe:
  deaths: normal(M, tau*M)
settings: {t0: 1891, macro_step: 1/240}
