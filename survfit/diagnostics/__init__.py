"""Residuals, influence, nonparametric estimates and plotting positions."""
