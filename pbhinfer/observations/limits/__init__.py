"""Upper limits on the mass function."""
