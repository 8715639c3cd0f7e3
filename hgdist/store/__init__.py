"""Results on disk: run records, checkpoints, the claim on a folder, and the summary store."""
