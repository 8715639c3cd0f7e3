"""This package hashes a problem that a user's Python code has made, and takes it to the workers."""
