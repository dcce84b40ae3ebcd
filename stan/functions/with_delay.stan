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
