"""Power spectra of the curvature perturbation, and families of them. Wavenumbers are in 1/Mpc."""
