"""This package has one module for each form of field, which says how the optimiser's unknowns make a pulse."""
