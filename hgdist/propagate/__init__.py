"""Solvers of i dpsi/dt = (H0 - mu e(t)) psi and of its adjoint, behind the `Propagator` interface."""

import numpy as np

from hgdist.errors import InputError, suggest
from hgdist.propagate.chunked import ChunkedSplitting
from hgdist.propagate.interface import Dynamics, Propagator
from hgdist.propagate.semiglobal import SemiGlobal
from hgdist.propagate.sequential import SequentialSplitting

PROPAGATORS = ("splitting", "semi-global")

# Advancing whole matrices costs N^3 a stage, a Python loop two calls: they break even near here.
CHUNKED_UP_TO = 14


def make_propagator(name: str, dynamics: Dynamics, step: float) -> Propagator:
    if name not in PROPAGATORS:
        raise InputError(f'time.propagator: "{name}" is unknown. {suggest(name, PROPAGATORS)}')
    # Freeing one large block teaches glibc's allocator to keep freed memory up to that size. Otherwise it
    # returns each sweep's arrays to the system, and faulting them in again doubles a small system's cost.
    np.empty(30 * 2**20, np.uint8)
    if name == "semi-global":
        return SemiGlobal(dynamics, step)
    if dynamics.matrix is not None and dynamics.size <= CHUNKED_UP_TO:
        return ChunkedSplitting(dynamics, step)
    return SequentialSplitting(dynamics, step)
