// Made by epibayes from the flows below. `epibayes export --data` prints the data to go with it.
//   S -> I: beta * S * I / N
//   I -> R: gamma * I
//   R -> S: xi * R
// Every density keeps its constants, so the log density gives the evidence.
functions {
  /* The ODE's states are log(people / N): they cannot turn negative, and stay accurate however
     few are infected. No solution comes near the soft limits in the next two functions. They
     keep a trial step that overshoots finite, so that the solver shortens it and goes on. */
  real people(real log_share, data real N) {
    return N * exp(log_share - log1p_exp(log_share - 30)) + 1e-100;
  }

  real per_person(real change, real present) {
    return change / (present + 1e-12 * abs(change));
  }

  vector log_growth(real t, vector log_share, real beta, real gamma, real xi, data real N) {
    real S = people(log_share[1], N);
    real I = people(log_share[2], N);
    real R = N - S - I;
    real infection = beta * S * I / N;
    real recovery = gamma * I;
    real waning = xi * R;
    return [per_person(waning - infection, S),
            per_person(infection - recovery, I)]';
  }

  vector expected_counts(vector initial, real beta, real gamma, real xi, data real N,
                         data array[] real times,
                         data int stiff, data real tolerance, data int max_steps) {
    vector[2] log_start = log(initial / N);
    array[size(times)] vector[2] log_share;
    if (stiff) {
      log_share = ode_bdf_tol(log_growth, log_start, 0, times, tolerance, tolerance, max_steps,
                              beta, gamma, xi, N);
    } else {
      log_share = ode_rk45_tol(log_growth, log_start, 0, times, tolerance, tolerance, max_steps,
                               beta, gamma, xi, N);
    }
    vector[size(times)] I = N * exp(to_vector(log_share[:, 2])) + 1e-100;
    return I;
  }
}
data {
  real<lower=0> N;  // population
  int<lower=1> n_periods;
  array[n_periods] real period_end;  // in days since time 0
  int<lower=0> n_counts;
  array[n_counts] int<lower=1, upper=n_periods> period;  // missing periods are left out
  array[n_counts] int<lower=0> count;
  vector<lower=0>[2] initial;  // people in S, I at time 0

  // Priors
  array[2] real beta_normal;  // mean, sd
  array[2] real gamma_normal;  // mean, sd
  array[2] real xi_normal;  // mean, sd
  array[1] real phi_inv_exponential;  // rate

  // ODE solver
  int<lower=0, upper=1> stiff;
  real<lower=0> tolerance;
  int<lower=1> max_steps;
  real<lower=0> trace;  // people added at time 0, so that an empty compartment has a logarithm
}
transformed data {
  // A prior that is cut off is divided by the mass that is left.
  real log_prior_mass = 0;
  log_prior_mass += normal_lccdf(0 | beta_normal[1], beta_normal[2]);
  log_prior_mass += normal_lccdf(0 | gamma_normal[1], gamma_normal[2]);
  log_prior_mass += normal_lccdf(0 | xi_normal[1], xi_normal[2]);
}
parameters {
  real<lower=0> beta;
  real<lower=0> gamma;
  real<lower=0> xi;
  real<lower=0> phi_inv;
}
model {
  vector[n_periods] expected = expected_counts(initial + trace, beta, gamma, xi, N, period_end,
                                               stiff, tolerance, max_steps);
  target += normal_lpdf(beta | beta_normal[1], beta_normal[2]);
  target += normal_lpdf(gamma | gamma_normal[1], gamma_normal[2]);
  target += normal_lpdf(xi | xi_normal[1], xi_normal[2]);
  target += exponential_lpdf(phi_inv | phi_inv_exponential[1]);
  target += -log_prior_mass;
  target += neg_binomial_2_lpmf(count | expected[period], 1 / phi_inv);
}
generated quantities {
  // The solver takes longer steps when it has no gradients to control, so ask for more.
  vector[n_periods] expected = expected_counts(initial + trace, beta, gamma, xi, N, period_end,
                                               stiff, tolerance / 100, 10 * max_steps);
}
