"""From a problem to a checked posterior, with emcee."""
