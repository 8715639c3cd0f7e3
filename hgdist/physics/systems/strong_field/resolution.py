"""The strong-field atom has its own samples in time, and follows each electron for one and a half optical periods.

The complex dipole X has positive frequencies almost alone. So one sample in a period of the highest is enough, where a
real signal needs two. All quantities are in atomic units.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import scipy.fft

from hgdist import limits
from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.systems.atom_resolution import DEFAULT_ACCURACY, MAX_ENLARGEMENTS, OUTGROWN_AT, about_cut_off
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.systems.strong_field.lewenstein import EXCURSION, STENCIL
from hgdist.physics.systems.trajectories import ClassicalTrajectories, classical_trajectories
from hgdist.reading import display

NEXT_LARGER = 1.25
# The period is kept until that of the field differs by this fraction.
PERIOD_TOLERANCE = 0.01
# The dipole is computed for so many samples beyond T, over which it is faded out.
FADE_SAMPLES = 24
# The highest frequency of a field is that above which it has this fraction of its energy.
NEGLIGIBLE_ENERGY = 1e-6
# The response is faded out between so many ionisation energies below the bandwidth.
MIRRORED = (1.5, 1.75)
# The approximation is taken to fail above this Keldysh parameter.
MAX_KELDYSH = 2.0


class Sampling(NamedTuple):
    """A `Sampling` is the size of a strong-field atom."""

    bandwidth: float  # 2 pi over the time between samples, or a little less
    period: float  # of the field's lowest strong colour
    enlargements: int = 0

    def intervals(self, duration: float) -> int:
        """Return the number of intervals in the duration, which is quick to transform."""
        wanted = math.ceil(duration * self.bandwidth / (2 * math.pi))
        return scipy.fft.next_fast_len(max(wanted, 2 * FADE_SAMPLES + 6 * STENCIL), real=True)

    def terms(self, duration: float) -> float:
        """Return about how many terms Lewenstein's integral has."""
        return (self.bandwidth / (2 * math.pi)) ** 2 * duration * min(EXCURSION[1] * self.period, duration)


def invalid_regimes(trajectories: ClassicalTrajectories, binding: float) -> list[str]:
    """Return in words why the approximation does not hold for this field and band, if there is any reason."""
    reasons = []
    band_bottom, band_top = trajectories.wanted
    if band_top and band_bottom < binding:
        reasons.append("the target's band begins below the ionisation energy")
    if (
        trajectories.ponderomotive > 0
        and (keldysh := math.sqrt(binding / (2 * trajectories.ponderomotive))) > MAX_KELDYSH
    ):
        reasons.append(f"the Keldysh parameter is {keldysh:.2g}, and should be near 1 or below")
    return reasons


@dataclass(frozen=True, eq=False)
class StrongFieldResolution(Resolution):
    """A `StrongFieldResolution` holds the sampling, and the trajectories and period of its problem's first guess."""

    binding: float
    sampling: Sampling = Sampling(0.0, 0.0)  # noqa: RUF009 (it is immutable)
    trajectories: ClassicalTrajectories = ClassicalTrajectories()  # noqa: RUF009 (it is immutable)
    first_period: float = 0.0
    accuracy: float = DEFAULT_ACCURACY

    follows_field = True
    checks_penalties = True

    def _needed(self, drive: Drive) -> tuple[Sampling, ClassicalTrajectories]:
        grid, (field,), band, _ = drive
        trajectories = classical_trajectories(grid, field, band)
        carrier = optics.carrier(grid, field)
        period = min(2 * math.pi / carrier, grid.duration) if carrier > 0 else grid.duration
        # The samples must outrun the phase of every electron by far, or they would free false ones without tunnelling.
        # The same holds for a laser that is a fifth more intense, which the robustness test tries.
        fastest = 1.3 * trajectories.energy + 2.5 * self.binding
        _, band_top = trajectories.wanted
        bandwidth = max(fastest, 1.25 * band_top, band_top + MIRRORED[1] * self.binding)
        bandwidth += 4 * optics.highest_frequency(grid, field, NEGLIGIBLE_ENERGY)
        bandwidth *= max(DEFAULT_ACCURACY / self.accuracy, 1) ** 0.1
        sampling = Sampling(round(bandwidth, 2), float(f"{period:.5g}"))
        if not sampling.terms(grid.duration) <= limits.STRONG_FIELD_TERMS:
            intensity = display.intensity(optics.INTENSITY * float(abs(field).max()) ** 2)
            raise InputError(
                f"system: this field, of {intensity} over {display.time(grid.duration)}, makes "
                f"{sampling.terms(grid.duration):.2g} terms in Lewenstein's integral, and the limit is "
                f"{limits.STRONG_FIELD_TERMS:.0e}. Check the field's units, or shorten the pulse."
            )
        return sampling, trajectories

    def _covering(self, needed: Sampling, period: float) -> Sampling:
        """Return the present sampling with this period, and with more bandwidth if that is plainly needed."""
        is_outgrown = needed.bandwidth > OUTGROWN_AT * self.sampling.bandwidth
        return self.sampling._replace(bandwidth=(needed if is_outgrown else self.sampling).bandwidth, period=period)

    def with_accuracy(self, accuracy: float) -> Self:
        return self if accuracy == self.accuracy else type(self)(self.binding, accuracy=accuracy)

    def initial(self, drive: Callable[[], Drive]) -> Self:
        needed, trajectories = self._needed(drive())
        is_same_laser = math.isclose(needed.period, self.first_period, rel_tol=PERIOD_TOLERANCE)
        if is_same_laser and self._covering(needed, self.sampling.period) == self.sampling:
            return self
        return replace(self, sampling=needed, trajectories=trajectories, first_period=needed.period)

    def fitted(self, drive: Callable[[], Drive]) -> Self:
        needed, _ = self._needed(drive())
        is_same_colour = math.isclose(needed.period, self.sampling.period, rel_tol=PERIOD_TOLERANCE)
        sampling = self._covering(needed, (self.sampling if is_same_colour else needed).period)
        return self if sampling == self.sampling else replace(self, sampling=sampling)

    def _scaled(self, factor: float) -> Self:
        bandwidth, period, enlargements = self.sampling
        return replace(self, sampling=Sampling(round(factor * bandwidth, 2), period, enlargements + 1))

    def enlarged(self) -> Self:
        return self._scaled(NEXT_LARGER)

    def for_check(self, drive: Callable[[], Drive]) -> Self:
        return self.fitted(drive).enlarged()

    def larger(self) -> Self:
        return self._scaled(NEXT_LARGER**2)

    @property
    def may_grow(self) -> bool:
        return self.sampling.enlargements < MAX_ENLARGEMENTS

    @property
    def model_accuracy(self) -> float:
        return 3 * self.accuracy

    @property
    def negligible_gain(self) -> float:
        return min(self.accuracy / 10, 1e-3)

    def like(self, other: Resolution) -> Self:
        if not isinstance(other, StrongFieldResolution):
            return self
        bandwidth = other.sampling.bandwidth + 2.5 * max(self.binding - other.binding, 0)
        return replace(other, binding=self.binding, sampling=other.sampling._replace(bandwidth=bandwidth))  # type: ignore[return-value]

    @property
    def stored(self) -> dict[str, Any]:
        return self.sampling._asdict()

    def restored(self, stored: Mapping[str, Any] | None) -> Self:
        return self if stored is None or stored == self.stored else replace(self, sampling=Sampling(**stored))

    @property
    def longest_step(self) -> float:
        """The time step only samples the result, and must hold the harmonics to well beyond the cut-off."""
        return math.pi / max(1.5 * self.trajectories.cut_off(self.binding) + 0.5 * self.binding, 2.0)

    def shortest_step(self, accuracy: float, drive: Callable[[], Drive]) -> float:
        return self.longest_step / 8

    def advice(self) -> Iterator[str]:
        yield from about_cut_off(self.trajectories, self.binding)
        for reason in invalid_regimes(self.trajectories, self.binding):
            yield (
                f"system.approximation: does not hold here, since {reason}. Remove this key, to solve the Schrödinger "
                "equation."
            )
