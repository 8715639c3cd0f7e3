"""A user's own target, and small problems for it."""

import numpy as np

import hgdist


class Swing(hgdist.ResponseTarget):
    """The integral of the squared response, with a weight that grows in time."""

    def __init__(self, factor=1.0, slope_factor=1.0):
        self.factor, self.slope_factor = factor, slope_factor

    def score(self, times, response):
        weights = self.factor * times[1] * np.sin(np.pi * times / times[-1]) ** 2
        return np.sum(weights * response**2), self.slope_factor * 2 * weights * response


def ladder(**more):
    return hgdist.LevelSystem([1, 1.9, 3], [[0, 1, 1], [1, 0, 1], [1, 1, 0]], **more)


def free_field(cost=0.1):
    def bell(w):
        return np.exp(-((w - 1) ** 2) / 0.08)

    return hgdist.Field(filter=lambda w: bell(w) / cost, guess=bell)


def small(**changes):
    parts = {"system": ladder(), "duration": 30, "step": 0.1, "field": free_field(), "target": Swing()}
    return hgdist.Problem(**parts | changes)
