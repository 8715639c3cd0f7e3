"""This package measures a result, checks it in finer and larger models, and says what is doubtful about it."""
