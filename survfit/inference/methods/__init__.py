"""One file an interval method, each written once for any estimand of any model."""
