"""This package warns about input that is valid but is probably a mistake."""
