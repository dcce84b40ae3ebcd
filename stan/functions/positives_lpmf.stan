  // Of those tested, the number positive. Rounding can take a share of the people to 0 or 1.
  real positives_lpmf(array[] int count, vector expected, data array[] int tested) {
    return binomial_lpmf(count | tested, fmin(expected ./ to_vector(tested), 1 - 1e-12) + 1e-100);
  }
