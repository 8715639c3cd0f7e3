"""An atom in the strong-field approximation has no wave function. Its dipole is an integral over the electron's paths.

`lewenstein` has that integral. This module samples the field for it, adds the depletion of the ground state and the
corrections of quantitative rescattering, and turns the result into the response. All quantities are in atomic units.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.fft

from hgdist import monitor
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.physics.arguments import takes_units
from hgdist.physics.systems.atom import Atom
from hgdist.physics.systems.atom_resolution import with_electronvolts
from hgdist.physics.systems.interface import AnyAtom, Coupling, Observable, Readout, Request, Response, System
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.systems.state_terms import Outcome
from hgdist.physics.systems.strong_field.lewenstein import STENCIL, Lewenstein, Motion, integral, integral_pull_back
from hgdist.physics.systems.strong_field.recombination import rescattering_factor
from hgdist.physics.systems.strong_field.resolution import (
    FADE_SAMPLES,
    MIRRORED,
    StrongFieldResolution,
    invalid_regimes,
)
from hgdist.physics.systems.trajectories import classical_trajectories
from hgdist.physics.timegrid import NORM, TimeGrid
from hgdist.physics.tunnelling import Tunnelling
from hgdist.propagate.sweep import keep_freed_memory
from hgdist.reading import python_values as given_in

# These are the values of `approximation`, with their names in full.
# Raise this whenever the same input would give other numbers in either approximation. It is part of their ids.
REVISION = 1
APPROXIMATIONS = {"sfa": "the strong-field approximation", "qrs": "quantitative rescattering"}
# The samples begin so much before t = 0, and end so much after the fade, since each integral spoils its ends.
MARGIN = 2 * STENCIL
# The Coulomb factor would diverge in a weak field, so it levels off at this fraction of (2 Ip)^1.5.
WEAKEST_FIELD = 0.032
# This is the usual factor on the amplitude of quantitative rescattering, for each unit of the orbital's tail.
QRS_SCALE = 0.13
# Ionisation energies outside this range, in hartree, point to a missing unit.
BINDINGS = (0.05, 5.0)
# An ionisation energy that differs by more than this fraction from that of the potential makes another atom.
SAME_BINDING = 0.03


class _Transforms:
    """A `_Transforms` leads from a grid's amplitudes to the atom's own samples, and from its dipole to the response."""

    def __init__(self, atom: "StrongFieldAtom", grid: TimeGrid) -> None:
        keep_freed_memory()
        sampling = atom.resolution.sampling
        self._grid = grid
        self.intervals = count = sampling.intervals(grid.duration)
        self.step = grid.duration / count
        self._places = np.arange(-MARGIN, count + FADE_SAMPLES + MARGIN)
        self.kept = slice(MARGIN, -MARGIN)
        self.kernel = Lewenstein(atom.binding, self.step, sampling.period, count + FADE_SAMPLES)
        self._field_terms = min(count, grid.steps + 1)
        fade = np.clip((np.arange(count + FADE_SAMPLES) - count) / FADE_SAMPLES, 0, 1)
        self._fade = 1 - fade + np.sin(2 * np.pi * fade) / (1.5 * np.pi) - np.sin(4 * np.pi * fade) / (12 * np.pi)
        # The frequencies of X reach a little below zero. Those that the grid cannot hold are left out.
        below_zero = round(2 * count * min(atom.binding * self.step / (4 * math.pi), 0.25))
        self._orders = np.arange(-min(below_zero, grid.steps - 1), min(2 * count - below_zero, grid.steps))
        frequencies = self._orders * grid.spacing
        # The samples mirror the lower negative frequencies to the top of their range, which is therefore faded out.
        below_top = (2 * math.pi / self.step - frequencies) / atom.binding
        unmirrored = np.sin(np.pi / 2 * np.clip((below_top - MIRRORED[0]) / (MIRRORED[1] - MIRRORED[0]), 0, 1)) ** 2
        self._factors = {"dipole": unmirrored * atom.spectral_factor(frequencies)}
        self._factors["acceleration"] = -(frequencies**2) * self._factors["dipole"]

    def field(self, amplitudes: Real) -> Real:
        """Return e(t) at the samples. Outside the duration, the cosine series continues it smoothly."""
        terms = (NORM * self._grid.dw * amplitudes)[: self._field_terms]
        return scipy.fft.rfft(terms, 2 * self.intervals).real[self._mirrored]

    @property
    def _mirrored(self) -> Real:
        return self.intervals - np.abs(self.intervals - np.abs(self._places))

    def field_pull_back(self, cotangent: Real) -> Real:
        """Apply the transpose of `field`."""
        terms = scipy.fft.rfft(np.bincount(self._mirrored, cotangent), 2 * self.intervals).real[: self._field_terms]
        return NORM * self._grid.dw * np.concatenate([terms, np.zeros(self._grid.steps + 1 - len(terms))])

    def series(self, dipole: Complex, observables: Sequence[Observable]) -> Real:
        """Return each observable at the grid's times, from X at the samples."""
        spectrum = scipy.fft.ifft(self._fade * dipole, 2 * self.intervals)[self._orders]
        spectra = np.zeros((len(observables), 2 * self._grid.steps), complex)
        spectra[:, self._orders] = [spectrum * self._factors[each.given] for each in observables]
        return 2 * scipy.fft.fft(spectra)[:, : self._grid.steps + 1].real

    def series_pull_back(self, cotangent: Real, observables: Sequence[Observable]) -> Complex:
        """Return the factors on X whose sum has the real part of the sum of cotangent * series."""
        spectra = 2 * scipy.fft.fft(cotangent, 2 * self._grid.steps)[:, self._orders]
        spectrum = np.zeros(2 * self.intervals, complex)
        spectrum[self._orders] = sum(row * self._factors[each.given] for row, each in zip(spectra, observables))
        return self._fade * scipy.fft.ifft(spectrum)[: len(self._fade)]


class _Answer(NamedTuple):
    """An `_Answer` is the part of a `Response` that belongs to one field."""

    series: Real
    terms: dict[str, float]
    metrics: dict[str, Any]
    pull_back: Callable[[Real], Real]


@takes_units("system", remembers=True, ionisation_energy=given_in.ENERGY)
class StrongFieldAtom(AnyAtom):
    """A `StrongFieldAtom` is an atom in Lewenstein's model. It is far faster than an `Atom`, and less accurate.

    It ranks pulses well, but overstates gains at 800 nm. A bare number is in atomic units.

    Args:
        element: "H", "He", "Ne", "Ar", "Kr" or "Xe".
        approximation: "sfa" for the plain strong-field approximation, or "qrs" for quantitative rescattering, which
            adds the atom's own recombination and is scaled to the Schrödinger equation.
        ionisation_energy: by default that of the element's model potential. With "sfa" it needs no element.
        depletion: whether ionisation empties the ground state.
        radial_potential: V(r), in place of an element.
        orbital: the initial state, such as "3p"; by default an element's valence orbital, or "1s".
    """

    resolution: StrongFieldResolution

    def __init__(
        self,
        element: str | None = None,
        *,
        approximation: str = "qrs",
        ionisation_energy: float | None = None,
        depletion: bool = True,
        radial_potential: Callable[[Real], Any] | None = None,
        orbital: str | None = None,
    ) -> None:
        if not (isinstance(approximation, str) and approximation in APPROXIMATIONS):
            raise InputError(f'system.approximation: is {shown(approximation)}. Give "sfa" or "qrs".')
        expect(depletion, bool | np.bool_, "system.depletion", "True or False")
        if ionisation_energy is not None:
            expect_numbers(ionisation_energy=ionisation_energy)
            if not BINDINGS[0] <= ionisation_energy <= BINDINGS[1]:
                raise InputError(
                    f"system.ionisation_energy: is {with_electronvolts(ionisation_energy)} in hartree, and must lie "
                    f'from {BINDINGS[0]:g} to {BINDINGS[1]:g}. Give its unit, as in "{ionisation_energy:g} eV".'
                )
        self.exact: Atom | None = None  # the same atom in the Schrödinger equation, if its potential is known
        if element is None and radial_potential is None and orbital is None and ionisation_energy is not None:
            if approximation == "qrs":
                raise InputError('system.atom: is missing, and "qrs" needs its potential. Add it, or use "sfa".')
            self.binding = float(ionisation_energy)
            self._tunnelling = Tunnelling.hydrogen_like(self.binding, 0, 0)
        else:
            self.exact = Atom(element, radial_potential=radial_potential, orbital=orbital)
            self.binding = float(ionisation_energy or self.exact.binding)
            self._tunnelling = self.exact.tunnelling._replace(binding=self.binding)
        self.approximation = approximation
        self._depletes = bool(depletion)
        self._factors: dict[int, Callable[[Real], Complex]] = {}
        self.resolution = StrongFieldResolution(self.binding)

    @classmethod
    def like(cls, system: System, approximation: str) -> Self:
        """Return the same atom in this approximation, or raise an `InputError` if the system is no such atom."""
        if not isinstance(system, AnyAtom) or (arguments := system.arguments or {}).get("m"):
            raise InputError(f'"{approximation}" needs an atom, with m = 0. Write scout = true.')
        shared = ("element", "radial_potential", "orbital", "ionisation_energy", "depletion")
        return cls(**{key: arguments[key] for key in shared if key in arguments}, approximation=approximation)

    def with_resolution(self, resolution: Resolution) -> Self:
        if resolution is self.resolution:
            return self
        assert isinstance(resolution, StrongFieldResolution)
        other = copy.copy(self)
        other.resolution = resolution
        return other

    @property
    def tunnelling(self) -> Tunnelling:
        return self._tunnelling

    def check_observable(self, observable: Observable) -> None:
        given, key = observable
        if isinstance(given, str) and given in ("dipole_y", "acceleration_y"):
            raise InputError(f"{key}: this system has no dipole along y. {self.no_dipole_y}")
        if not (isinstance(given, str) and given in ("dipole", "acceleration")):
            raise InputError(f'{key}: an atom has the observables "dipole" and "acceleration".')

    def coupling(self) -> Coupling:
        return Coupling(dipole=1 / math.sqrt(2 * self.binding), frequency=self.binding)

    # These two members are what quantitative rescattering adds.

    def spectral_factor(self, frequencies: Real) -> Complex | float:
        """Return the factor on the part of the dipole that goes as exp(-iwt), at each frequency w."""
        if self.approximation == "sfa":
            return 1.0
        assert self.exact
        # The table's range is a power of four, so that nearby resolutions share it.
        exponent = max(math.ceil(math.log(frequencies.max(), 4)), 2)
        if exponent not in self._factors:
            self._factors[exponent] = rescattering_factor(self.exact, self.binding, 4.0**exponent)
        element = self.exact.element
        scale = QRS_SCALE * self._tunnelling.tail * math.sqrt(2 * self._tunnelling.l + 1)
        return scale * (element.qrs_scale if element else 1.0) * self._factors[exponent](frequencies)

    def _coupling_to_continuum(self, field: Real) -> tuple[Real, Real | float]:
        """Return the field times the Coulomb factor at the time of birth, and the derivative of that by the field.

        The factor is the root of the one by which the ion's attraction raises the tunnelling rate.
        """
        if self.approximation == "sfa":
            return field, 1.0
        decay = math.sqrt(2 * self.binding)
        strength = np.hypot(field / decay**3, WEAKEST_FIELD)
        suppression = self._tunnelling.suppression / (2 * self.binding)
        power = self._tunnelling.charge / decay
        factor = (2 / strength) ** power * np.exp(-suppression * strength)
        logarithmic = -(power / strength + suppression) * (field / decay**3) ** 2 / strength
        return factor * field, factor * (1 + logarithmic)

    # These members compute the response.

    def respond(self, grid: TimeGrid, fields: Real, request: Request) -> Response:
        transforms = request.cached("transforms", lambda: _Transforms(self, grid))
        answers = []
        for index, ((amplitudes,), readout) in enumerate(zip(fields, request.readouts)):
            with monitor.part(index, len(fields)):
                answers.append(self._answer(transforms, amplitudes, readout))
            if request.diagnostics:
                cut_off = classical_trajectories(grid, grid.to_signal(amplitudes), None).cut_off(self.binding)
                answers[-1].metrics.update(cut_off=cut_off, approximation=self.approximation)

        def pull_back(cotangents: Sequence[Real]) -> Real:
            return np.array([[answer.pull_back(each)] for answer, each in zip(answers, cotangents)])

        series, terms, metrics, _ = zip(*answers)
        return Response(series, pull_back, terms, metrics)

    def batch_size(self, request: Request) -> int:
        # A batch shares its transforms. Its fields are computed one by one, which is as fast.
        return 4 if all(readout.system is self for readout in request.readouts) else 1

    def _answer(self, transforms: _Transforms, amplitudes: Real, readout: Readout) -> _Answer:
        step, kept = transforms.step, transforms.kept
        field = transforms.field(amplitudes)
        potential = -integral(field, step)
        rate, rate_slope = self._tunnelling.rate_and_slope(field)
        loss = integral(rate, step)[kept]
        loss -= loss[0]
        survivors = np.exp(-loss / 2)  # This is the amplitude of the ground state.
        final = survivors[transforms.intervals : transforms.intervals + 1]
        ground = survivors if self._depletes else np.ones(len(loss))
        coupling, coupling_slope = self._coupling_to_continuum(field[kept])
        motion = Motion(
            potential[kept], integral(potential, step)[kept], integral(potential**2, step)[kept], ground * coupling
        )
        series = np.empty((0, len(amplitudes)))
        if readout.observables:
            dipole = ground * transforms.kernel.dipole(motion)
            series = transforms.series(dipole, readout.observables)

        # To a term of J, the final state is that one amplitude.
        contributions = [term.score(Outcome(np.empty(0), final + 0j, np.empty(0))) for term in readout.terms]
        terms: dict[str, float] = {}
        for term, contribution in zip(readout.terms, contributions):
            terms[term.name] = terms.get(term.name, 0.0) + contribution.value

        def widened(values: Real) -> Real:
            return np.concatenate([np.zeros(MARGIN), values, np.zeros(MARGIN)])

        def pull_back(cotangent: Real) -> Real:
            of_field = np.zeros(len(field))
            of_loss = np.zeros(len(loss))
            for each in contributions:
                if each.dJ_dfinal is not None:
                    of_loss[transforms.intervals] -= each.dJ_dfinal[0].real * final[0]
            if readout.observables:
                of_dipole = transforms.series_pull_back(cotangent, readout.observables)
                of_motion = transforms.kernel.pull_back(motion, ground * of_dipole)
                if self._depletes:
                    of_loss -= ((of_dipole * dipole).real + of_motion.source * motion.source) / 2
                of_potential = widened(of_motion.potential) + integral_pull_back(widened(of_motion.position), step)
                of_potential += 2 * potential * integral_pull_back(widened(of_motion.action), step)
                of_field += widened(of_motion.source * ground * coupling_slope) - integral_pull_back(of_potential, step)
            of_loss[0] -= of_loss.sum()
            return transforms.field_pull_back(of_field + rate_slope * integral_pull_back(widened(of_loss), step))

        ionisation = max(-math.expm1(-loss[transforms.intervals]), 0.0)
        return _Answer(series, terms, {"ionisation": ionisation}, pull_back)

    # These members report to the user.

    def description(self) -> list[str]:
        bandwidth, period, _ = self.resolution.sampling
        return [
            f"{APPROXIMATIONS[self.approximation]}, {'with' if self._depletes else 'without'} depletion; ionisation "
            f"energy {with_electronvolts(self.binding)}",
            f"to begin with, a sample every {2 * math.pi / bandwidth:.3g}, and an optical period of {period:.5g}",
        ]

    @property
    def has_own_binding(self) -> bool:
        """Whether the given ionisation energy is not that of the atom's potential."""
        return self.exact is not None and not math.isclose(self.binding, self.exact.binding, rel_tol=SAME_BINDING)

    def outside_validity(self, drive: Callable[[], Drive]) -> list[str]:
        grid, (field,), band, _ = drive()
        reasons = invalid_regimes(classical_trajectories(grid, field, band), self.binding)
        if self.approximation == "qrs" and self.exact and (self.has_own_binding or not self.exact.element):
            reasons.append('"qrs" is not scaled for this atom')
        return reasons

    def advice(self) -> Iterator[str]:
        if self.exact and self.has_own_binding:
            yield (
                f"system.ionisation_energy: is {with_electronvolts(self.binding)}, and that of this atom's potential "
                f"is {with_electronvolts(self.exact.binding)}. The orbital and the recombination remain this atom's."
            )
        if self.approximation == "qrs" and self.exact and not self.exact.element:
            yield (
                'system.approximation: "qrs" is scaled to the Schrödinger equation only for the valence orbitals of '
                "the elements. Here its yields may be off by a common factor, which `hgdist verify` shows."
            )


def about_approximation(name: str | None) -> str:
    """Return the sentences that go with a result of this approximation, or none for the Schrödinger equation."""
    if name == "qrs":
        return (
            'The model "qrs" is the strong-field approximation with quantitative rescattering. Where it holds, its '
            "yields are mostly within a factor of 2 of the Schrödinger equation's. At 800 nm it overstates gains "
            "from shaping the pulse."
        )
    if name == "sfa":
        return (
            'The model "sfa" is the plain strong-field approximation. Its yields can be 100 times too low, and at '
            "800 nm it overstates gains from shaping the pulse."
        )
    return ""
