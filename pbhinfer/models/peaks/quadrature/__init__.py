"""The nodes of the integrals over smoothing scale and peak width."""
