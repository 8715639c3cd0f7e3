"""This package reads a laser's spectrum as a spectrometer or a FROG has saved it, and cleans it."""
