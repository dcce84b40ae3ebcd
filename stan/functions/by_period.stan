  vector by_period(vector daily, data array[] int first_day, data array[] int last_day) {
    vector[size(first_day)] total;
    for (k in 1 : size(first_day)) {
      total[k] = sum(daily[first_day[k] : last_day[k]]);
    }
    return total;
  }
