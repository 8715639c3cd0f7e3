"""One stored run, with what can be had by propagating its field again."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hgdist.analysis import decomposition, trust
from hgdist.arrays import Complex, Real
from hgdist.campaign.build import Builder
from hgdist.campaign.schema import Stage
from hgdist.errors import InputError
from hgdist.physics.measures import observe
from hgdist.physics.operators import matrix_elements
from hgdist.physics.problem import Problem
from hgdist.physics.systems.decaying import NO_WAVE_FUNCTION, OpenSystem
from hgdist.physics.terms import TERM_NAMES
from hgdist.physics.timegrid import TimeGrid
from hgdist.store.columns import Row, collect
from hgdist.store.folder import Entry, series_rows
from hgdist.store.stress import Stress, kept_in_larger_model

if TYPE_CHECKING:
    import xarray


class RunResult:
    """One stored run, from `Results`. All in atomic units.

    Attributes:
        id: the hash of its input.
        parameters: its scanned values. `start` is 0 for the guess, and else the number of the random start.
        status: how it ended.
        controls: the value of each, by name; empty for a free field.
        J: the functional. `terms` holds its five terms, and `J_error` its change with half the time step.
        times: shape (M + 1,). `field` and `response` are sampled there.
        frequencies: shape (M + 1,). `field_spectrum` and `response_spectrum` are the cosine transforms there.
        field_y: with `field_spectrum_y`, `response_y` and `response_spectrum_y`, the same along y; else None.
        history: J at the start of each stage and after each iteration. `history_propagations` has the sweeps spent
            up to each entry, and `history_stage` its stage.
    """

    def __init__(
        self,
        record: dict[str, Any],
        parameters: dict[str, Any] | None = None,
        first_stage: Callable[[], Stage | None] = lambda: None,
        stress: Stress | None = None,
    ) -> None:
        """`first_stage` gives that of the run from the guess, since a random start's record has no guess."""
        self._record, result, self._first_stage = record, record["result"], first_stage
        self._stress = stress
        self.controls: dict[str, float] = json.loads(result.get("controls") or "{}")
        self._grid = TimeGrid(result["duration"], result["steps"])
        self.id: str = record["id"]
        self.parameters: dict[str, Any] = record["parameters"] if parameters is None else parameters
        self.start: int = record["input"]["start"].get("index", 0)
        self.status: str = result["status"]
        self.J: float = result["J"]
        self.J_error: float | None = result["J_error"]
        self.terms: dict[str, float] = {name: result[name] for name in TERM_NAMES}
        self.times: Real = self._grid.times
        self.frequencies: Real = self._grid.frequencies
        self.field: Real = record["field"]
        self.field_spectrum: Real = record["field_spectrum"]
        self.response: Real = record["response"]
        self.response_spectrum: Real = record["response_spectrum"]
        self._fields = series_rows(record, "field")
        self._responses = series_rows(record, "response")
        self.field_y: Real | None = record.get("field_y")
        self.field_spectrum_y: Real | None = record.get("field_spectrum_y")
        self.response_y: Real | None = record.get("response_y")
        self.response_spectrum_y: Real | None = record.get("response_spectrum_y")
        self.history: Real = record["history"]
        self.history_propagations: Real = record["history_propagations"]
        self.history_stage: Real = record["history_stage"]

    def __repr__(self) -> str:
        scanned = "".join(f", {name} = {value!r}" for name, value in self.parameters.items())
        return f"<RunResult {self.id[:8]}: J = {self.J:.7g}, {self.status}, start {self.start}{scanned}>"

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about this run, and what to change."""
        return trust.run_warnings(
            collect([Entry(self.id, 0, self.start)], [Row.of(self._record["result"])])
            | {"larger_model": np.array([kept_in_larger_model(self._stress)])}
        )

    @cached_property
    def problem(self) -> Problem:
        """The problem of the last stage, rebuilt from the record."""
        return Builder().of_record(self._record)

    @cached_property
    def _unshaped(self) -> tuple[Real, Real]:
        """The field and the response of the guess, on this run's problem."""
        stage = (self._first_stage() if self.start else None) or self._record["input"]["stages"][0]
        pulse = self.problem.space.starts.inherit(Builder().problem(stage).first_pulse)
        return self._grid.to_signal(pulse.amplitudes), observe(self.problem, pulse).response

    def _states(self) -> Iterator[tuple[slice, Complex]]:
        return self.problem.member.sweep(series_rows(self._record, "field_spectrum")).forward()

    def _every(self, every: int) -> Complex:
        if every < 1:
            raise InputError(f"every: is {every}. It must be 1 or more.")
        return np.concatenate([states[-points.start % every :: every].copy() for points, states in self._states()])

    def _by_level(self, levels: int | None, of_states: Callable[[Complex, int], Complex]) -> Complex:
        """Return what `of_states` makes of the states and the number of levels, at every time."""
        count = decomposition.level_count(self.problem, levels)
        return np.concatenate([of_states(states, count) for _, states in self._states()])

    def _populations(self, levels: int | None) -> Real:
        return self._by_level(levels, self.problem.member.quantum_system.populations)

    def density_matrix(self, *, every: int = 1) -> "xarray.DataArray":
        """rho of a system that decays, of shape (time, row, column), over the eigenstates.

        Args:
            every: keep only every so many of the `times`.
        """
        import xarray

        if not isinstance(system := self.problem.system, OpenSystem):
            raise InputError("This system does not decay, and has a `wave_function`.")
        return xarray.DataArray(
            system.as_given(self._every(every)), {"time": self.times[::every]}, ("time", "row", "column"), "rho"
        )

    def wave_function(self, *, every: int = 1) -> "xarray.DataArray":
        """psi, of shape (time, x) or (time, x, y) on a grid, (time, l, r) for an atom, and else (time, basis).

        The basis is that of the matrices. On a grid, the integral of |psi|^2 over the coordinates in bohr is the
        squared norm. An atom's values are r times the radial function of each partial wave.

        Args:
            every: keep only every so many of the `times`.
        """
        import xarray

        system = self.problem.member.quantum_system
        if isinstance(system, OpenSystem):
            raise InputError(NO_WAVE_FUNCTION)
        axes = system.axes
        return xarray.DataArray(
            system.as_given(self._every(every)), {"time": self.times[::every], **axes}, ("time", *axes), "psi"
        )

    def populations(self, *, levels: int | None = None) -> "xarray.DataArray":
        """The population of each eigenstate, of shape (time, level).

        Args:
            levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
        """
        import xarray

        values = self._populations(levels)
        coordinates = {"time": self.times, "level": np.arange(values.shape[1])}
        return xarray.DataArray(values, coordinates, ("time", "level"), "population")

    def largest_amplitudes(self, *, levels: int | None = None) -> Real:
        """The largest |<n|psi(t)>| that each level reaches, of shape (levels,).

        Args:
            levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
        """
        return np.sqrt(self._populations(levels).max(axis=0).clip(0))

    def components(self, *, levels: int | None = None) -> "xarray.Dataset":
        """The `response` (n, time), `spectrum` (n, frequency) and `target` (n,) of each Hermitian component n.

        With all levels the responses sum to the run's response. The targets do not, for the cross terms.

        Args:
            levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
        """
        import xarray

        system = self.problem.member.quantum_system
        amplitudes = self._by_level(levels, system.level_amplitudes)
        vectors = system.eigenstates(amplitudes.shape[1]).vectors
        responses = decomposition.component_responses(
            matrix_elements(self.problem.member.observed, vectors), amplitudes
        )
        spectra = self._grid.to_spectrum(responses)
        variables = {
            "response": (("n", "time"), responses),
            "spectrum": (("n", "frequency"), spectra),
            "target": (("n",), decomposition.target_of(self.problem, spectra)),
        }
        coordinates = {"n": np.arange(len(vectors)), "time": self.times, "frequency": self.frequencies}
        return xarray.Dataset(variables, coordinates)
