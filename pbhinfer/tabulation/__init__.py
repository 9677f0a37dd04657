"""Families that interpolate between spectra: from a folder of tables, or from a slow function."""
