  /* From what happens on each day to what is counted in each period, a step at a time. */

  // The total of a rate over each day, from its values at each day's quadrature nodes.
  vector day_totals(vector rate, data vector weight) {
    return to_matrix(rate, rows(weight), rows(rate) %/% rows(weight))' * weight;
  }

  /* weight[k] is the chance of a report k - 1 days later. Before day 1 the events are taken to
     have grown as they do over the first `opening` days. */
  vector with_delay(vector daily, data vector weight, data int opening) {
    int before = rows(weight) - 1;
    real growth = (log(daily[opening]) - log(daily[1])) / (opening - 1);
    vector[before + rows(daily)] events
        = append_row(daily[1] * exp(growth * linspaced_vector(before, -before, -1)), daily);
    vector[rows(daily)] reports = weight[1] * daily;
    for (k in 1 : before) {
      reports += weight[k + 1] * segment(events, before + 1 - k, rows(daily));
    }
    return reports;
  }

  // Each weekday has a multiplier, and their mean is 1.
  vector with_weekdays(vector daily, vector log_factor, data array[] int day_of_week) {
    vector[7] factor = 7 * softmax(log_factor);
    return daily .* factor[day_of_week];
  }

  vector with_fraction(vector daily, real fraction) {
    return fraction * daily;
  }

  // known[k] is the share of day k's reports that has come in.
  vector so_far(vector daily, data vector known) {
    return daily .* known;
  }

  vector by_period(vector daily, data array[] int first_day, data array[] int last_day) {
    vector[size(first_day)] total;
    for (k in 1 : size(first_day)) {
      total[k] = sum(daily[first_day[k] : last_day[k]]);
    }
    return total;
  }
