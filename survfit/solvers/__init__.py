"""The other routes to an estimate, as plain functions on arrays."""
