"""This package reads text, units, formulas and tables as people write them. It knows nothing of campaigns."""
