"""Whole jobs: a verdict, a scan, and all that a run file asks for."""
