  /* The mean of a rate over each period, times its length: a weighted sum over the period's
     nodes. Differences of a running total would lose the small counts after a large wave. */
  vector period_totals(vector rate, data vector weight, data array[] int node,
                       data array[] int first_node) {
    return csr_matrix_times_vector(size(first_node) - 1, rows(rate), weight, node, first_node,
                                   rate);
  }
