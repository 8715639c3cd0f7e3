"""Optimisation methods. Each is a step from one plain state to the next; `loop` drives them all."""
