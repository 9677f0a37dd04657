"""How many PBHs there are, and with what masses."""
