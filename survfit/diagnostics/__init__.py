"""Checks of a fit: residuals, influence, goodness of fit, concordance, and what its plots show."""
