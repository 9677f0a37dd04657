"""The same theory for whole batches of spectra, on fixed lattices."""
