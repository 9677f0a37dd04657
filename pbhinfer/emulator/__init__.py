"""A Gaussian-process emulator of the exact solver: its file, and its predictions."""
