"""Only a released import path."""
