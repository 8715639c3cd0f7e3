"""This package describes a problem and its pulse for those who read the results."""
