"""This module computes the light of the atoms in a gas, in batches that any worker can take.

A batch depends on the problem alone, so no result depends on where it was computed.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import PRECISIONS, Complex
from hgdist.lru_cache import LruCache
from hgdist.physics.gas.driver import to_spectra, to_times
from hgdist.physics.systems.interface import AnyAtom, Observable, Readout, Request, Response
from hgdist.physics.systems.resolution import Resolution
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.choice import ATOM_BATCH, REFERENCE
from hgdist.sharing import shared_map

# The forward sweeps keep their tapes up to so many bytes. The other batches are swept again on the way back.
TAPE_BYTES = 2**30
_ACCELERATION = (Observable("acceleration", "gas"),)


class Recipe(NamedTuple):
    """A `Recipe` is all that a worker needs to make the atom of a gas and to drive it."""

    kind: type[AnyAtom]
    arguments: tuple[tuple[str, Any], ...]
    resolution: Resolution
    grid: TimeGrid
    orders: range  # the indices of the grid's frequencies at which the light is wanted
    propagator: str
    precision: str

    @classmethod
    def of(cls, atom: AnyAtom, grid: TimeGrid, orders: range, request: Request) -> "Recipe":
        """Return the recipe for this atom, which this process then need not make."""
        arguments = tuple(sorted((atom.arguments or {}).items()))
        bare_grid = TimeGrid(grid.duration, grid.steps)
        recipe = cls(type(atom), arguments, atom.resolution, bare_grid, orders, request.propagator, request.precision)
        _RECENT.atoms.get(recipe.key, lambda: (atom, {}))
        return recipe

    @property
    def key(self) -> Hashable:
        """What tells the atom and its propagator from others."""
        sizes = self.resolution.sizes, self.resolution.longest_step
        return self.kind, self.arguments, sizes, self.grid, self.propagator, self.precision

    def made(self) -> tuple[AnyAtom, dict[Hashable, Any]]:
        """Return the atom, with what it has derived for each size of a batch."""

        def make() -> tuple[AnyAtom, dict[Hashable, Any]]:
            return self.kind(**dict(self.arguments)).with_resolution(self.resolution), {}

        return _RECENT.atoms.get(self.key, make)


class _Recent(threading.local):
    """`_Recent` holds the last few atoms of each thread. A propagator has work arrays, which two cannot share."""

    def __init__(self) -> None:
        self.atoms: LruCache[tuple[AnyAtom, dict[Hashable, Any]]] = LruCache(3)


_RECENT = _Recent()


class _Local(NamedTuple):
    """A `_Local` holds a response, with its tape, for the thread that made it. A copy for another process is empty."""

    response: Response | None = None
    thread: int = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Local, ()


@dataclass(frozen=True)
class _Batch:
    """A `_Batch` is one task: a few atoms in their fields, and on the way back the cotangent of their light."""

    recipe: Recipe
    fields: Complex  # (atoms, the laser's frequencies)
    keeps_tape: bool = False
    kept: _Local = _Local()  # noqa: RUF009 (it is immutable)
    cotangent: Complex | None = None

    def respond(self, gradient: bool) -> Response:
        """Drive the atoms."""
        atom, caches = self.recipe.made()
        grid = self.recipe.grid
        samples = to_times(self.fields, grid.steps)
        amplitudes = grid.to_spectrum(np.concatenate([samples, samples[:, :1]], axis=1))
        readouts = (Readout(atom, _ACCELERATION, (), None, False),) * len(amplitudes)
        cache = caches.setdefault(len(amplitudes), {})
        request = Request(readouts, self.recipe.propagator, math.inf, cache, gradient, precision=self.recipe.precision)
        return atom.respond(grid, amplitudes[:, None], request)


def _forward(batch: _Batch) -> tuple[Complex, _Local]:
    grid, orders = batch.recipe.grid, batch.recipe.orders
    response = batch.respond(batch.keeps_tape)
    spectra = scipy.fft.rfft(np.array(response.series)[:, 0] * (grid.dt / grid.step), 2 * grid.steps)
    return spectra[:, orders.start : orders.stop].copy(), _Local(
        response if batch.keeps_tape else None, threading.get_ident()
    )


def _backward(batch: _Batch) -> Complex:
    grid, orders = batch.recipe.grid, batch.recipe.orders
    spectra = np.zeros((len(batch.fields), grid.steps + 1), complex)
    spectra[:, orders.start : orders.stop] = batch.cotangent
    of_series = scipy.fft.irfft(spectra, 2 * grid.steps)[:, : grid.steps + 1] * (grid.steps * grid.dt / grid.step)
    kept = batch.kept.response if batch.kept.thread == threading.get_ident() else None
    response = kept or batch.respond(True)
    of_samples = grid.signal_gradient(response.pull_back(list(of_series[:, None]))[:, 0])
    of_samples[:, 0] += of_samples[:, -1]
    return 2 * grid.steps * to_spectra(of_samples[:, :-1], batch.fields.shape[1])


def _tape_bytes(recipe: Recipe) -> int:
    """Return about how much one atom keeps for its way back."""
    atom, _ = recipe.made()
    return recipe.grid.steps * (3 * atom.state_size * np.dtype(PRECISIONS[recipe.precision]).itemsize + 100)


def emitted(
    groups: Sequence[tuple[Recipe, Complex]], gradient: bool
) -> tuple[list[Complex], Callable[[Sequence[Complex]], list[Complex]]]:
    """Return the spectrum of each atom's acceleration, and the pull-back of that to the spectra of their fields.

    Each group has a recipe and the fields of its atoms, in rows. The batches of all the groups form one list.
    """
    batches: list[_Batch] = []
    counts = []
    taped = 0
    for recipe, fields in groups:
        # An even number of batches keeps two workers equally busy.
        count = len(fields) if recipe.propagator == REFERENCE else 2 * math.ceil(len(fields) / (2 * ATOM_BATCH))
        counts.append(min(count, len(fields)))
        for part in np.array_split(fields, counts[-1]):
            taped += len(part) * _tape_bytes(recipe)
            batches.append(_Batch(recipe, part, keeps_tape=gradient and taped <= TAPE_BYTES))
    ends = np.cumsum(counts)

    def by_group(parts: Sequence[Complex]) -> list[Complex]:
        return [np.concatenate(parts[end - count : end]) for count, end in zip(counts, ends)]

    spectra, kept = zip(*shared_map(_forward, batches))

    def pull_back(cotangents: Sequence[Complex]) -> list[Complex]:
        parts = [part for each, count in zip(cotangents, counts) for part in np.array_split(each, count)]
        tasks = [replace(batch, kept=local, cotangent=part) for batch, local, part in zip(batches, kept, parts)]
        return by_group(shared_map(_backward, tasks))

    return by_group(spectra), pull_back
