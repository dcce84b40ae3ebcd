  // The total of a rate over each day, from its values at each day's quadrature nodes.
  vector day_totals(vector rate, data vector weight) {
    return to_matrix(rate, rows(weight), rows(rate) %/% rows(weight))' * weight;
  }
