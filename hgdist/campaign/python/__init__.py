"""This package makes campaigns from Python's dictionaries and functions."""
