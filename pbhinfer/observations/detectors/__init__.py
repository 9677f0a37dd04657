"""Detectors of gravitational waves that are yet to fly: their noise, their SNR, and mock data."""
