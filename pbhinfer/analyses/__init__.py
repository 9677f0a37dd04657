"""Whole jobs: run files, and the paper's numbers."""
