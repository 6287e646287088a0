"""Estimates without a family: Kaplan-Meier, Turnbull and plotting positions."""
