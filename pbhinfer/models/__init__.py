"""Models: parameters in, an abundance out."""
