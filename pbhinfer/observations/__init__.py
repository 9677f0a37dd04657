"""Likelihood terms: what has been seen of PBHs, and of other signals of the same spectrum."""
