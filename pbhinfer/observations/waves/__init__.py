"""Gravitational waves that the spectrum induces, and limits on them."""
