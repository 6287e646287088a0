"""Small tools with no statistics in them: option checks, limits, seeded blocks of work."""
