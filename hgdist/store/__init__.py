"""This package keeps results on disk: run records, checkpoints, the folder's lock and the summary store."""
