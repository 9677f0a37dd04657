"""Errors, numerics, parallel work and the version. Nothing here knows any physics."""
