  // Each weekday has a multiplier, and their mean is 1.
  vector with_weekdays(vector daily, vector log_factor, data array[] int day_of_week) {
    vector[7] factor = 7 * softmax(log_factor);
    return daily .* factor[day_of_week];
  }
