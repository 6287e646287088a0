"""Systems of independent parts, each with a fit of its own."""
