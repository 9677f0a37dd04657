"""Window functions, and integrals over a smoothed spectrum."""
