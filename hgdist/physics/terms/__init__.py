"""This package has one file for each target and each penalty, which are the terms of J that depend on the system."""

TERM_NAMES = ("target", "energy", "forbidden", "boundary", "survival")
