"""This module computes the light of the atoms in a gas, in batches that any worker can take.

A batch depends on the problem alone, so no result depends on where it was computed.
"""

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from uuid import UUID, uuid4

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

# The forward sweeps keep their tapes up to so many bytes. A batch that finds no tape in its thread is swept again.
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
    """`_Recent` holds what a thread keeps between its tasks. A propagator has work arrays, which two cannot share.

    Attributes:
        atoms: the last few.
        taped: the responses of the latest `evaluation` that wait for their way back, by the index of their batch.
    """

    def __init__(self) -> None:
        self.atoms: LruCache[tuple[AnyAtom, dict[Hashable, Any]]] = LruCache(3)
        self.evaluation: UUID | None = None
        self.taped: dict[int, Response] = {}

    def tapes_of(self, evaluation: UUID) -> dict[int, Response]:
        """Return `taped`, after dropping what belongs to another evaluation."""
        if evaluation != self.evaluation:
            self.evaluation, self.taped = evaluation, {}
        return self.taped


_RECENT = _Recent()


@dataclass(frozen=True)
class _Batch:
    """A `_Batch` is one task: a few atoms in their fields, and on the way back the cotangent of their light."""

    recipe: Recipe
    fields: Complex  # (atoms, the laser's frequencies)
    evaluation: UUID  # the same for all the batches of one call of `emitted`
    index: int
    keeps_tape: bool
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


def _forward(batch: _Batch) -> Complex:
    grid, orders = batch.recipe.grid, batch.recipe.orders
    taped = _RECENT.tapes_of(batch.evaluation)
    response = batch.respond(batch.keeps_tape)
    if batch.keeps_tape:
        taped[batch.index] = response
    spectra = scipy.fft.rfft(np.array(response.series)[:, 0] * (grid.dt / grid.step), 2 * grid.steps)
    return spectra[:, orders.start : orders.stop].copy()


def _backward(batch: _Batch) -> Complex:
    grid, orders = batch.recipe.grid, batch.recipe.orders
    spectra = np.zeros((len(batch.fields), grid.steps + 1), complex)
    spectra[:, orders.start : orders.stop] = batch.cotangent
    of_series = scipy.fft.irfft(spectra, 2 * grid.steps)[:, : grid.steps + 1] * (grid.steps * grid.dt / grid.step)
    response = _RECENT.tapes_of(batch.evaluation).pop(batch.index, None) or batch.respond(True)
    of_samples = grid.signal_gradient(response.pull_back(list(of_series[:, None]))[:, 0])
    of_samples[:, 0] += of_samples[:, -1]
    return 2 * grid.steps * to_spectra(of_samples[:, :-1], batch.fields.shape[1])


def _tape_bytes(recipe: Recipe) -> int:
    """Return about how much one atom keeps for its way back."""
    atom, _ = recipe.made()
    return recipe.grid.steps * (3 * atom.state_size * np.dtype(PRECISIONS[recipe.precision]).itemsize + 100)


def batch_count(atoms: int) -> int:
    """Return the number of batches for so many atoms. An even number keeps two workers equally busy."""
    return min(2 * math.ceil(atoms / (2 * ATOM_BATCH)), atoms)


def emitted(
    groups: Sequence[tuple[Recipe, Complex]], gradient: bool
) -> tuple[list[Complex], Callable[[Sequence[Complex]], list[Complex]]]:
    """Return the spectrum of each atom's acceleration, and the pull-back of that to the spectra of their fields.

    Each group has a recipe and the fields of its atoms, in rows. The batches of all the groups form one list.
    """
    batches: list[_Batch] = []
    counts = []
    taped = 0
    evaluation = uuid4()
    for recipe, fields in groups:
        counts.append(len(fields) if recipe.propagator == REFERENCE else batch_count(len(fields)))
        for part in np.array_split(fields, counts[-1]):
            taped += len(part) * _tape_bytes(recipe)
            batches.append(_Batch(recipe, part, evaluation, len(batches), keeps_tape=gradient and taped <= TAPE_BYTES))
    ends = np.cumsum(counts).tolist()

    def by_group(parts: Sequence[Complex]) -> list[Complex]:
        return [np.concatenate(parts[end - count : end]) for count, end in zip(counts, ends)]

    spectra = shared_map(_forward, batches)

    def pull_back(cotangents: Sequence[Complex]) -> list[Complex]:
        parts = [part for each, count in zip(cotangents, counts) for part in np.array_split(each, count)]
        tasks = [replace(batch, cotangent=part) for batch, part in zip(batches, parts)]
        return by_group(shared_map(_backward, tasks))

    return by_group(spectra), pull_back
