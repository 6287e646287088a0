"""Only a released import path. The code is in `inference` and `models`."""
