"""The fastest propagator for a wave function in one field."""

import numpy as np

from hgdist.errors import InputError, suggest
from hgdist.propagate.chunked import ChunkedSplitting
from hgdist.propagate.interface import Dynamics, Propagator
from hgdist.propagate.semiglobal import SemiGlobal
from hgdist.propagate.sequential import SequentialSplitting
from hgdist.propagate.staged.batched import LargeGrid, batched
from hgdist.propagate.tabulated import TabulatedSplitting

PROPAGATORS = ("splitting", "forward", "semi-global")

# Advancing whole matrices costs N^3 a stage, a Python loop two calls: they break even near here.
CHUNKED_UP_TO = 14
# Making a step's matrix from a table costs N^2 for each of some thirty terms.
TABULATED_UP_TO = 40
# From this many points on, the calls of a stage cost little beside its FFTs, and memory counts.
STAGED_FROM = 256
# Up to this turn of the field's phase in a step, a parabola leaves out less than the splitting's own error.
SMOOTH_BELOW = 0.35


def make_propagator(name: str, dynamics: Dynamics, step: float, fastest: float = np.inf) -> Propagator:
    """`fastest` is the highest frequency that the field holds to any extent."""
    if name not in PROPAGATORS:
        raise InputError(f'time.propagator: "{name}" is unknown. {suggest(name, PROPAGATORS)}')
    if name == "semi-global":
        return SemiGlobal(dynamics, step)
    if dynamics.matrix is None:
        if name == "forward" and dynamics.forces is not None:
            return batched([dynamics], step, name)
        return (LargeGrid if dynamics.size >= STAGED_FROM else SequentialSplitting)(dynamics, step)
    direct: Propagator = (ChunkedSplitting if dynamics.size <= CHUNKED_UP_TO else SequentialSplitting)(dynamics, step)
    if dynamics.size <= TABULATED_UP_TO and fastest * step <= SMOOTH_BELOW:
        return TabulatedSplitting(dynamics, step, direct)
    return direct
