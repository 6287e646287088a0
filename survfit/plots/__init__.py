"""Drawing, from plain arrays and frames. matplotlib is imported only when a plot is made."""
