"""This package turns a campaign file into a list of runs: it reads and checks the tables, and gives each run an id."""
