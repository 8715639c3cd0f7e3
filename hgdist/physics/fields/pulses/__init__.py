"""This package has the field that is a sum of laser pulses, each given by its data sheet."""
