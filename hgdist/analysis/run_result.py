"""This module presents one stored run. States are not stored, so it propagates the field again to get them."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hgdist.analysis import decomposition
from hgdist.analysis.harmonics import Harmonics, emitted_photons
from hgdist.analysis.unfinished import UNFINISHED
from hgdist.arrays import Complex, Real
from hgdist.campaign.build import Builder, pulse_of
from hgdist.campaign.identity import digest
from hgdist.campaign.schema import Stage
from hgdist.engine.stages import stored_series
from hgdist.errors import InputError
from hgdist.notebook import html_summary
from hgdist.optimize.single import Optimum
from hgdist.physics.accuracy.diagnostics import assessment, warnings_of
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.accuracy.resolved import is_resolved
from hgdist.physics.description.outline import Outline
from hgdist.physics.operators import matrix_elements
from hgdist.physics.problem import Problem
from hgdist.physics.systems.decaying import NO_WAVE_FUNCTION, OpenSystem
from hgdist.physics.terms import TERM_NAMES
from hgdist.physics.terms.detector import AXIS, BEAM
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import display
from hgdist.reading.python_values import WithUnit
from hgdist.reading.units import size_of
from hgdist.store.folder import series_rows
from hgdist.store.stress import Stress, kept_in_larger_model
from hgdist.text import significant

if TYPE_CHECKING:
    import xarray

_SHOWN_METRICS = ("iterations", "J_error", "photons", "burst_duration", "fluence", "peak_field", "ionisation")


class _Signals(NamedTuple):
    """`_Signals` holds a field and its response in time, each with a row of M + 1 samples per polarisation."""

    field: Real
    response: Real


class RunResult:
    """A `RunResult` is one stored run, as `Results` returns it. It is in atomic units, with M time steps.

    Attributes:
        id: the hash of the run's input.
        parameters: the run's scanned values, by key.
        start: 0 for the run from the guess, and else the number of the random start.
        approximation: "sfa" or "qrs" if the strong-field approximation gave the result, and else None.
        status: how the run ended, or "unfinished".
        trusted: whether it has passed the checks of its step and its model, and lies within that model.
        doubts: the labels of its `warnings`, with spaces between them.
        controls: the value of each control, by name. It is empty for a free field.
        J: the number that was maximised.
        terms: the five terms of J, by name.
        J_error: the change of J with half the time step.
        times: the times, of shape (M + 1,).
        field: the electric field at those times.
        response: the expectation of the target's observable at those times, or else that of the dipole.
        frequencies: the angular frequencies, of shape (M + 1,).
        field_spectrum: the cosine transform of the field, at those frequencies.
        response_spectrum: that of the response.
        field_y: the field along y, or None if the run has none. `field_spectrum_y`, `response_y` and
            `response_spectrum_y` are the other series along y.
        history: J at the start of each stage and after each iteration. `history_propagations` has the forward and
            backward sweeps spent up to each entry, and `history_stage` the entry's stage.
    """

    def __init__(
        self,
        record: dict[str, Any],
        parameters: dict[str, Any] | None = None,
        first_stage: Callable[[], Stage | None] = lambda: None,
        stress: Stress | None = None,
        builder: Builder | None = None,
    ) -> None:
        """Wrap a record. `first_stage` returns the stage that holds the guess, which a random start's record lacks.

        `builder` is given if the user's campaign is at hand, and can then make a problem that came from its function.
        """
        self._record = record
        self._builder = builder or Builder()
        self._has_problem = builder is not None or "python" not in record["input"]["stages"][-1]
        result = record["result"]
        self._first_stage = first_stage
        self._stress = stress
        self.controls: dict[str, float] = json.loads(result.get("controls") or "{}", parse_float=WithUnit)
        self._grid = TimeGrid(result["duration"], result["steps"])
        self.id: str = record["id"]
        self.parameters: dict[str, Any] = record["parameters"] if parameters is None else parameters
        self.start: int = record["input"]["start"].get("index", 0)
        self.status: str = result["status"]
        self._metrics = result | {"larger_model": kept_in_larger_model(stress)}
        assessed = assessment(self._metrics) if stress else result
        self.trusted: bool = assessed["trusted"]
        self.doubts: str = assessed["doubts"]
        self.approximation: str | None = result.get("approximation") or None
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
        self._gas: dict[str, Real] | None = record.get("gas")
        self._responses = series_rows(record, "response") if self._gas is None else self._gas["light"]
        self.field_y: Real | None = record.get("field_y")
        self.field_spectrum_y: Real | None = record.get("field_spectrum_y")
        self.response_y: Real | None = record.get("response_y")
        self.response_spectrum_y: Real | None = record.get("response_spectrum_y")
        self.history: Real = record["history"]
        self.history_propagations: Real = record["history_propagations"]
        self.history_stage: Real = record["history_stage"]

    def __repr__(self) -> str:
        scanned = "".join(f", {name} = {value!r}" for name, value in self.parameters.items())
        model = f" ({self.approximation})" if self.approximation else ""
        status = self.status if self.trusted or self.status == UNFINISHED else f"{self.status}, not trusted"
        return f"<RunResult {self.id[:8]}: J = {self.J:.7g}{model}, {status}, start {self.start}{scanned}>"

    def _repr_html_(self) -> str:
        """Return the table that a notebook displays."""
        result = self._record["result"]
        values = {"J": self.J} | {f"{name} term": value for name, value in self.terms.items() if value}
        values |= {name: result.get(name) for name in _SHOWN_METRICS} | dict(list(self.controls.items())[:12])
        rows = self.parameters | {name: significant(each, 7) for name, each in values.items() if each is not None}
        title = f"Run {self.id[:8]} from start {self.start}, in atomic units"
        if self.approximation:
            rows["approximation"] = self.approximation
        return html_summary(title, {"status": self.status} | rows, self.warnings)

    @property
    def warnings(self) -> list[str]:
        """The run's diagnostic warnings, each of which says what is doubtful and what to change."""
        unfinished = f"{UNFINISHED}: {self._metrics.get('message')}. Its step and its model have not been checked."
        return [unfinished, *warnings_of(self._metrics)] if self.status == UNFINISHED else warnings_of(self._metrics)

    @property
    def _unresolved(self) -> list[list[float]]:
        """The ranges of frequency in which the response cannot be trusted.

        Where that was not measured, an atom's are taken to begin well above its cut-off and the target's band.
        """
        cut_off = self._record["result"].get("cut_off")
        if "unresolved" in self._record or not cut_off:
            return self._record.get("unresolved", [])
        band = self._outline.target.band_on(self._grid)
        band_end = 0.0 if band is None else self.frequencies[band >= 0.1 * band.max()][-1]
        first = max(1.3 * cut_off, band_end)
        return [[first, self.frequencies[-1]]] if first < self.frequencies[-1] else []

    @cached_property
    def problem(self) -> Problem:
        """The problem of the last stage, rebuilt from the record or by the campaign's function."""
        return self._builder.of_record(self._record)

    @cached_property
    def _outline(self) -> Outline:
        """What the figures and the exports need of the problem."""
        if "outline" in self._record:
            return Outline.from_plain(self._record["outline"], self._grid)
        return Outline.of(self.problem, pulse_of(self._record, self.problem))

    @cached_property
    def _guess(self) -> _Signals:
        """The field and the response of the guess, on this run's problem."""
        if "guess" in self._record:
            return _Signals(**self._record["guess"])
        guess_stage = self._first_stage() if self.start else None
        stage = guess_stage or self._record["input"]["stages"][0]
        pulse = self._builder.guess_on(stage, self.problem)
        return _Signals(self._grid.to_signal(pulse.amplitudes), observe(self.problem, pulse).response)

    @property
    def _fundamental(self) -> float:
        """The frequency of which harmonic orders are counted, or NaN if there is no field."""
        return self._outline.fundamental

    def _harmonics(self) -> Harmonics:
        """Return the harmonic spectrum at the frequencies above zero that are resolved."""
        frequencies, photons = emitted_photons(self._outline, self._responses)
        is_kept = (frequencies > 0) & is_resolved(frequencies, self._unresolved)
        kept = frequencies[is_kept]
        return Harmonics(kept / size_of("eV"), kept / self._fundamental, photons[is_kept])

    @property
    def harmonics(self) -> "xarray.DataArray":
        """The photons for each eV, along `photon_energy` in eV, with the coordinate `order`.

        They come from one atom, or are those at the detector of a gas. Frequencies that the step or the model does not
        resolve are left out. A gas and the strong-field approximation hold only above the ionisation energy. The lowest
        orders of the Schrödinger equation need the observable "dipole".
        """
        import xarray

        energies, orders, photons = self._harmonics()
        coordinates = {
            "photon_energy": ("photon_energy", energies, {"units": "eV", "long_name": "photon energy"}),
            "order": ("photon_energy", orders, {"units": "1", "long_name": "harmonic order"}),
        }
        attributes = {"units": "1/eV", "long_name": "photons per eV"}
        if self._gas is not None:
            attributes["long_name"] += f" {self._counted}"
        if self.approximation:
            attributes["approximation"] = self.approximation
        return xarray.DataArray(photons, coordinates, ("photon_energy",), "photons_per_eV", attributes)

    @property
    def _counted(self) -> str:
        """Where the run's photons are counted, in words that follow "photons"."""
        if self._gas is None:
            return "from one atom"
        detector = getattr(self._outline.target, "detector", AXIS)
        if isinstance(detector, str):
            return "in a shot" if detector == BEAM else "per sr on the axis"
        return f"within {display.as_written(detector, 'mrad')}"

    @property
    def gas(self) -> "xarray.Dataset":
        """What happens in the gas, in the laboratory units that each variable names.

        It holds the `far_field` by angle and photon energy, the `build_up` of the light by position, and the laser's
        peak `intensity` and the `ionisation` by position and radius.
        """
        import xarray

        if self._gas is None or "far_field" not in self._gas:
            raise InputError(
                f"The run {self.id[:8]} has no gas, or no light from one. A campaign needs [gas] for that."
            )
        gas = self._gas
        axes = (
            ("angle", "angles", "mrad"),
            ("photon_energy", "frequencies", "eV"),
            ("position", "positions", "mm"),
            ("radius", "radii", "um"),
        )
        variables = {
            "far_field": (("angle", "photon_energy"), gas["far_field"] * size_of("eV"), {"units": "1/(eV sr)"}),
            "build_up": ("position", gas["build_up"], {"units": "1"}),
            "intensity": (("position", "radius"), gas["intensity"], {"units": "W/cm^2"}),
            "ionisation": (("position", "radius"), gas["ionisation"], {"units": "1"}),
        }
        coordinates = {name: (name, gas[key] / size_of(unit), {"units": unit}) for name, key, unit in axes}
        return xarray.Dataset(variables, coordinates)

    def _states(self) -> Iterator[tuple[slice, Complex]]:
        """Propagate the stored field, and yield the states in blocks, each after its slice of `times`."""
        return self.problem.member.sweep(series_rows(self._record, "field_spectrum")).forward()

    def _sampled_states(self, every: int) -> Complex:
        """Return the states at `times[::every]`, with time as the first axis."""
        if every < 1:
            raise InputError(f"every: is {every}. It must be 1 or more.")
        samples = []
        for points, states in self._states():
            first = -points.start % every  # The stride continues from one block into the next.
            samples.append(states[first::every].copy())
        return np.concatenate(samples)

    def _by_level(self, levels: int | None, of_states: Callable[[Complex, int], Complex]) -> Complex:
        """Return what `of_states` makes of the states and the number of levels, at every time."""
        count = decomposition.level_count(self.problem, levels)
        return np.concatenate([of_states(states, count) for _, states in self._states()])

    def _populations(self, levels: int | None) -> Real:
        return self._by_level(levels, self.problem.member.quantum_system.populations)

    def density_matrix(self, *, every: int = 1) -> "xarray.DataArray":
        """Return the density matrix rho of a system that decays, of shape (time, row, column), in the eigenbasis.

        Args:
            every: the stride in time. The result is given at `times[::every]`.
        """
        import xarray

        system = self.problem.system
        if not isinstance(system, OpenSystem):
            raise InputError("This system does not decay, and has a `wave_function`.")
        return xarray.DataArray(
            system.as_given(self._sampled_states(every)),
            {"time": self.times[::every]},
            ("time", "row", "column"),
            "rho",
        )

    def wave_function(self, *, every: int = 1) -> "xarray.DataArray":
        """Return the wave function psi(t), by propagating the stored field again.

        The shape is (time, x) or (time, x, y) on a grid, (time, l, r) for an atom, and else (time, basis), in the basis
        of the system's matrices. On a grid, the integral of |psi|^2 over the coordinates in bohr is the squared norm.
        An atom's values are r times the radial function of each partial wave.

        Args:
            every: the stride in time. The result is given at `times[::every]`.
        """
        import xarray

        system = self.problem.member.quantum_system
        if isinstance(system, OpenSystem):
            raise InputError(NO_WAVE_FUNCTION)
        axes = system.axes
        return xarray.DataArray(
            system.as_given(self._sampled_states(every)), {"time": self.times[::every], **axes}, ("time", *axes), "psi"
        )

    def populations(self, *, levels: int | None = None) -> "xarray.DataArray":
        """Return the population of each eigenstate, |<n|psi(t)>|^2 or rho_nn(t), of shape (time, level).

        Args:
            levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
        """
        import xarray

        values = self._populations(levels)
        coordinates = {"time": self.times, "level": np.arange(values.shape[1])}
        return xarray.DataArray(values, coordinates, ("time", "level"), "population")

    def largest_amplitudes(self, *, levels: int | None = None) -> Real:
        """Return the largest |<n|psi(t)>| that each level reaches, of shape (levels,).

        Args:
            levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
        """
        return np.sqrt(self._populations(levels).max(axis=0).clip(0))

    def components(self, *, levels: int | None = None) -> "xarray.Dataset":
        """Return the response split into Hermitian components, where component n couples levels n apart.

        The dataset holds `response` of shape (n, time), its cosine transform `spectrum` of shape (n, frequency), and
        the `target` term of each component alone, of shape (n,). With all the levels, the responses sum to the run's
        response. The target terms do not sum to the run's, because they omit the cross terms.

        Args:
            levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
        """
        import xarray

        system = self.problem.member.quantum_system
        amplitudes = self._by_level(levels, system.level_amplitudes)
        vectors = system.eigenstates(amplitudes.shape[1]).vectors
        observable = matrix_elements(self.problem.member.observed, vectors)
        responses = decomposition.component_responses(observable, amplitudes)
        variables = {
            "response": (("n", "time"), responses),
            "spectrum": (("n", "frequency"), self._grid.to_spectrum(responses)),
            "target": (("n",), decomposition.target_of(self.problem, responses)),
        }
        coordinates = {"n": np.arange(len(vectors)), "time": self.times, "frequency": self.frequencies}
        return xarray.Dataset(variables, coordinates)


def run_of(optimum: Optimum) -> RunResult:
    """Return the result of `maximize` in the form of a stored run, for the figures."""
    problem, found, first = optimum.problem, optimum._measures, optimum._first_pulse
    grid = problem.grid
    result = found.terms | found.metrics | {"J": optimum.J, "status": optimum.status, "iterations": optimum.iterations}
    result |= assessment(result)
    record: dict[str, Any] = {
        "id": digest([optimum.amplitudes, optimum.response]),
        "input": {"stages": [{}], "start": {}},
        "parameters": {},
        "result": result | {"controls": json.dumps(optimum.controls), "duration": grid.duration, "steps": grid.steps},
        "unresolved": found.unresolved,
        "guess": {"field": grid.to_signal(first.amplitudes), "response": observe(problem, first).response},
        "history": optimum.history,
        "history_propagations": None,
        "history_stage": np.zeros(len(optimum.history), int),
        **stored_series(grid, np.atleast_2d(optimum.amplitudes), found.stored_response),
        **found.of_gas,
    }
    run = RunResult(record)
    run.problem = problem
    return run
