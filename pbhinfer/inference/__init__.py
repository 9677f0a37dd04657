"""The problem: priors, limits and the likelihood, and the largest amplitude that they allow."""
