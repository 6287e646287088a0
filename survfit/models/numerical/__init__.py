"""Models without analytic derivatives: the user's own, and scipy's distributions."""
