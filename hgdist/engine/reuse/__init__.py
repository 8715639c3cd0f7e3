"""This package lets a run go on from the stored work of the same run with other iteration limits."""
