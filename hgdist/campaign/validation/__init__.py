"""This package finds what a campaign must be refused for, before anything runs."""
