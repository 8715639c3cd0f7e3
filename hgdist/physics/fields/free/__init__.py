"""This package has the free field, whose amplitudes are themselves the unknowns."""
