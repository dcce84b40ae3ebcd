// The peer: SIRS as one would first write it in Stan.
functions {
  vector sirs(real t, vector y, real beta, real gamma, real xi, real N) {
    real infection = beta * y[1] * y[2] / N;
    return [xi * y[3] - infection, infection - gamma * y[2], gamma * y[2] - xi * y[3]]';
  }
}
data {
  int<lower=1> n_days;
  array[n_days] real days;
  array[n_days] int<lower=0> cases;
  real N;
  vector[3] initial;
}
parameters {
  real<lower=0> beta;
  real<lower=0> gamma;
  real<lower=0> xi;
  real<lower=0> phi_inv;
}
model {
  array[n_days] vector[3] y = ode_rk45(sirs, initial, 0, days, beta, gamma, xi, N);
  target += normal_lpdf(beta | 2, 1);
  target += normal_lpdf(gamma | 0.4, 0.5);
  target += normal_lpdf(xi | 0.4, 0.5);
  target += exponential_lpdf(phi_inv | 5);
  target += neg_binomial_2_lpmf(cases | to_vector(y[:, 2]), 1 / phi_inv);
}
