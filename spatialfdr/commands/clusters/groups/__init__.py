"""Groups of galaxies in redshift space."""
