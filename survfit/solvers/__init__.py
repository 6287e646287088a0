"""Only a path that stored results name. The code is in `models`."""
