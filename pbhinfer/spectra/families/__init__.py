"""A family turns named parameters into a spectrum."""
