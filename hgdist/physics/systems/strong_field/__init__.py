"""This package holds the atom in the strong-field approximation, which is fast at any wavelength."""
