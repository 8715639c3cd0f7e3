"""This package has the optimisation methods. Each defines one step, and `loop` iterates any of them."""
