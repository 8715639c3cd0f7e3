"""A gas is a system: it maps the field at the focus to the light at a detector."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np

from hgdist import monitor
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.lru_cache import LruCache
from hgdist.physics.gas import atoms, description
from hgdist.physics.gas.arguments import Cell, Gas
from hgdist.physics.gas.driver import Driver
from hgdist.physics.gas.harmonics import Collector
from hgdist.physics.gas.media import MEDIA, Medium
from hgdist.physics.gas.passage import Passage
from hgdist.physics.gas.resolution import GasResolution
from hgdist.physics.systems.atom import Atom
from hgdist.physics.systems.interface import AnyAtom, Coupling, Observable, Readout, Request, Response, System
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.systems.strong_field.atom import StrongFieldAtom
from hgdist.physics.timegrid import TimeGrid
from hgdist.physics.tunnelling import Tunnelling
from hgdist.propagate.sweep import keep_freed_memory
from hgdist.text import listed

# Raise this whenever the same input would give a gas other numbers. It is part of the id of each run with a gas.
REVISION = 1
# The members of an ensemble are computed together, as long as their atoms have no more than so many samples in all.
MAX_SAMPLES_AT_ONCE = 10_000_000


def _medium_of(atom: System) -> Medium:
    exact = atom.exact if isinstance(atom, StrongFieldAtom) else atom
    symbol = exact.symbol if isinstance(exact, Atom) and exact.element and not exact.tunnelling.m else None
    if symbol not in MEDIA:
        raise InputError(
            f"gas: needs system.atom to be {listed(MEDIA, 'or')}, in its valence orbital with m = 0. The optical "
            "constants of others are not known."
        )
    return MEDIA[symbol]


class GasSystem(AnyAtom):
    """A `GasSystem` is a gas of one kind of atom. A `Problem` makes it from its `system` and its `gas`."""

    resolution: GasResolution
    why_no_states = "a gas has none of its own. Remove [gas], to look at one atom"

    def __init__(self, resolution: GasResolution) -> None:
        self.resolution = resolution
        self.atom = resolution.atom
        self.binding = self.atom.binding
        self.approximation = self.atom.approximation
        self.gains_from_single_precision = self.starts_in_single_precision = self.atom.gains_from_single_precision
        self._parts: LruCache[tuple[Driver, Collector]] = LruCache(2)

    @classmethod
    def of(cls, system: System, gas: Gas) -> "GasSystem":
        """Return the gas of an atom, or the system itself if it is that gas already."""
        gas.check()
        if isinstance(system, GasSystem):
            own = system.resolution.gas
            if own is gas:
                return system
            if all(getattr(own, key) == getattr(gas, key) for key in ("profile", "electrons", "rate")):
                return cls(replace(system.resolution, gas=gas))
            return cls.of(system.atom, gas)
        medium = _medium_of(system)
        assert isinstance(system, AnyAtom)
        return cls(GasResolution(system, gas, medium))

    def with_atom(self, atom: AnyAtom) -> "GasSystem":
        """Return the gas of the same atom in another approximation. A fitted rate stays as it is."""
        return GasSystem(replace(self.resolution, atom=atom, first=None))

    def with_resolution(self, resolution: Resolution) -> Self:
        assert isinstance(resolution, GasResolution)
        return self if resolution is self.resolution else type(self)(resolution)

    @property
    def tunnelling(self) -> Tunnelling:
        """The rate of the whole atom, before any fit."""
        return self.atom.tunnelling._replace(factor=self.resolution.gas.electrons)

    def parts(self, grid: TimeGrid) -> tuple[Driver, Collector]:
        """Return what propagates the laser, and what sums the harmonics."""

        def make() -> tuple[Driver, Collector]:
            keep_freed_memory()
            own = self.resolution
            grids, fit = own.chosen, own.rate()
            # The time grid must hold every frequency of the laser.
            grids = grids._replace(laser_top=min(grids.laser_top, grid.frequencies[-1] - 2.5 * grid.spacing))
            tunnelling = self.tunnelling._replace(factor=own.gas.electrons * fit.factor, extra_power=fit.power)
            return (
                Driver(grids, grid.duration, own.medium, own.profile, tunnelling, own.kerr),
                Collector(grids, grid, own.medium, own.profile, own.gas.electrons),
            )

        return self._parts.get(grid, make)

    def rows(self, grid: TimeGrid, readout: Readout) -> int:
        if not (readout.observables and readout.view):
            return 0
        return len(self.parts(grid)[1].directions(readout.view.detector).fractions)

    @property
    def batches(self) -> int:
        """The number of batches of atoms, each of which another worker can take."""
        return atoms.batch_count(self.resolution.chosen.atoms)

    def batch_size(self, request: Request) -> int:
        steps = len(view.window) if (view := request.readouts[0].view) else 1
        return max(MAX_SAMPLES_AT_ONCE // (self.resolution.chosen.atoms * steps), 1)

    def respond(self, grid: TimeGrid, fields: Real, request: Request) -> Response:
        passages = []
        for (amplitudes,), readout, cell in zip(fields, request.readouts, request.cells):
            assert isinstance(readout.system, GasSystem)
            passages.append(
                Passage(readout.system.resolution, readout.system.parts(grid), grid, amplitudes, cell, request.gradient)
            )
        terms = [passage.score(readout) for passage, readout in zip(passages, request.readouts)]
        metrics: list[dict[str, Any]] = [{"ionisation": passage.ionisation} for passage in passages]
        series = [np.empty((0, grid.steps + 1))] * len(passages)
        atoms_pull_back: Callable[[Sequence[Complex]], list[Complex]] | None = None
        if request.readouts[0].observables:
            groups = [
                (
                    atoms.Recipe.of(each.resolution.atom, grid, each.collector.orders, request),
                    each.fields.reshape(-1, each.fields.shape[-1]),
                )
                for each in passages
            ]
            with monitor.part(0, 3) if request.gradient else nullcontext():
                spectra, atoms_pull_back = atoms.emitted(groups, request.gradient)
            series = [each.collect(own, readout) for each, own, readout in zip(passages, spectra, request.readouts)]
            if request.diagnostics:
                for found, passage, readout in zip(metrics, passages, request.readouts):
                    assert readout.view
                    found |= description.describe(passage, readout.view)
        cell_gradients: list[Cell] = []

        def pull_back(cotangents: Sequence[Real]) -> Real:
            of_fields: Sequence[Complex | None] = [None] * len(passages)
            if atoms_pull_back:
                of_fields = atoms_pull_back([each.to_atoms(own) for each, own in zip(passages, cotangents)])
            by_amplitudes, cell_gradients[:] = zip(*(each.to_focus(own) for each, own in zip(passages, of_fields)))
            return np.array(by_amplitudes)[:, None]

        return Response(series, pull_back, terms, metrics, cell_gradients=cell_gradients)

    def check_observable(self, observable: Observable) -> None:
        self.atom.check_observable(observable)

    @property
    def state_size(self) -> int:
        return self.atom.state_size

    def sweep_seconds(self, steps: int) -> float:
        # Batches in single precision take about this fraction of the time.
        return 0.4 * self.resolution.chosen.atoms * self.atom.sweep_seconds(steps)

    def coupling(self) -> Coupling:
        return Coupling(dipole=1 / math.sqrt(2 * self.binding), frequency=self.binding)

    def description(self) -> list[str]:
        grids = self.resolution.chosen
        return [
            *self.atom.description(),
            f"in the gas, to begin with, {grids.atoms} atoms in {grids.planes} planes of {grids.rings} rings; the "
            f"laser has {grids.modes} radial modes and takes about {grids.steps} steps",
        ]

    def outside_validity(self, drive: Callable[[], Drive]) -> list[str]:
        return self.atom.outside_validity(lambda: self.resolution.in_gas(drive()))

    def advice(self) -> Iterator[str]:
        return self.atom.advice()
