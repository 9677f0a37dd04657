"""Making an emulator: exact solutions over a box, the fit, its validation, and the cache."""
