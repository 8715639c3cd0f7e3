"""The control problem: systems, fields, targets and penalties, and J with its gradient."""
