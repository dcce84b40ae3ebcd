  /* The sampler's coordinates for a weekly walk. These functions affect only its speed. */

  // Near x for x above 1/2, and never down to 0.
  real lifted(real x) {
    return (x + sqrt(square(x) + 0.1)) / (1 + sqrt(1.1));
  }

  real unlifted(real y) {
    real sum_of_both = y * (1 + sqrt(1.1));
    return (square(sum_of_both) - 0.1) / (2 * sum_of_both);
  }

  real log_lifted_slope(real x) {
    return inv_sqrt(square(x) + 0.1);
  }

  /* A Kalman filter, run backwards, for the departures of the log count (a) and of its growth
     rate (b) from a reference. Given the counts to come, the step of week w changes the growth by
     about normal(rule[w, 1] - rule[w, 2] * a - rule[w, 3] * b, rule[w, 4]). At the start, b is
     about normal(rule[1, 1], rule[1, 4]), and a about rule[1, 2] - rule[1, 3] * b. */
  matrix backward_filter(vector response, real step_sd, data real lead, data vector jump,
                         data matrix precision, data matrix pull) {
    matrix[rows(jump), 4] rule;
    real aa = 0;
    real ab = 0;
    real bb = 0;
    real a = 0;
    real b = 0;
    for (back in 1 : rows(jump)) {
      int w = rows(jump) + 1 - back;
      bb += 14 * ab + 49 * aa + precision[w, 3];
      ab += 7 * aa + precision[w, 2];
      aa += precision[w, 1];
      b += 7 * a + pull[w, 2];
      a += pull[w, 1];
      if (w == 1) {
        aa += 0.25;  // so that early weeks without counts leave it finite
        real total = bb - square(ab) / aa + inv_square(response[1]);
        rule[1] = [(b - ab * a / aa) / total, a / aa, ab / aa, inv_sqrt(total)];
      } else {
        real days = lead / response[w];
        real on_a = aa * days + ab;
        real on_b = ab * days + bb;
        real prior = inv_square(response[w] * step_sd);
        real total = prior + on_a * days + on_b;
        real mean_change = (a * days + b - jump[w] * prior) / total;
        rule[w] = [jump[w] + mean_change, on_a / total, on_b / total, inv_sqrt(total)];
        aa -= square(on_a) / total;
        ab -= on_a * on_b / total;
        bb -= square(on_b) / total;
        a -= on_a * mean_change;
        b -= on_b * mean_change;
      }
    }
    return rule;
  }
