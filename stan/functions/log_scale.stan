  /* The ODE's states are log(people / N): they cannot turn negative, and stay accurate however
     few are infected. No solution comes near the soft limits in the next two functions. They
     keep a trial step that overshoots finite, so that the solver shortens it and goes on. */
  real people(real log_share, data real N) {
    return N * exp(log_share - log1p_exp(log_share - 30)) + 1e-100;
  }

  real per_person(real change, real present) {
    return change / (present + 1e-12 * abs(change));
  }
