"""Two Weibull lines under balanced joint progressive censoring."""
