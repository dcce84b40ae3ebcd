  /* The total of a rate over each period, as a weighted sum over the period's nodes. Differences
     of a running total would lose the small counts that follow a large wave. */
  vector period_totals(vector rate, data vector weight, data array[] int first_node) {
    vector[rows(rate)] weighted = weight .* rate;
    vector[size(first_node) - 1] total;
    for (k in 1 : rows(total)) {
      total[k] = sum(weighted[first_node[k] : first_node[k + 1] - 1]);
    }
    return total;
  }
