"""This module has the gas as users give it, and the numbers that describe it and the focus for one pulse."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers, shown
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.fields.control import Control, or_control
from hgdist.physics.fields.pulses.laser_pulse import Value, check_value
from hgdist.physics.optics import SPEED_OF_LIGHT
from hgdist.reading import python_values as given_in
from hgdist.reading import quantities
from hgdist.reading.units import size_of

PROFILES = ("cell", "jet")
RATES = ("fitted", "tong-lin")
ROOM_TEMPERATURE = 293.15 * size_of("K")
# These values may be controls.
DIMENSIONS = {"pressure": quantities.PRESSURE, "length": quantities.LENGTH, "position": quantities.LENGTH}
# A jet is followed over so many times its full width at half maximum, which holds all but 4e-4 of its atoms.
JET_SPAN = 3.0


@takes_units(
    "gas",
    pressure=or_control(given_in.as_written(quantities.PRESSURE)),
    length=or_control(given_in.as_written(quantities.LENGTH)),
    position=or_control(given_in.as_written(quantities.LENGTH)),
    temperature=given_in.ENERGY,
    controls=given_in.in_entries(or_control(given_in.as_written(None))),
)
@dataclass(frozen=True, kw_only=True)
class Gas(OwnsArguments):
    """A `Gas` is a cell or a jet of the problem's atom. Give its values with their units, such as "40 mbar".

    The first three may each be a `Control`, or a function that takes the shared `controls` by name.

    Args:
        pressure: in the cell, or at the middle of the jet.
        length: of the cell, or the jet's full width at half maximum.
        position: of its middle, behind the focus in vacuum.
        profile: "cell" for a uniform gas, or "jet" for a Gaussian.
        temperature: by default 293.15 K.
        electrons: how many of each atom take part; by default the two of the valence shell with m = 0.
        rate: of ionisation. "fitted" scales Tong and Lin's to the atom's own ionisation, and "tong-lin" leaves it.
        kerr: the nonlinear index n2 in m^2/W at 1 bar and 273 K; by default the gas's own.
        controls: a `Control` for each name that the functions take. One that the field has too is the same unknown.
    """

    pressure: Value
    length: Value
    position: Value = 0.0
    profile: str = "cell"
    temperature: float = ROOM_TEMPERATURE
    electrons: int = 2
    rate: str = "fitted"
    kerr: float | None = None
    controls: Mapping[str, Control] | None = None

    def check(self) -> None:
        """Raise an `InputError` with all that is wrong with the arguments that cannot be controls."""
        for key in DIMENSIONS:
            if getattr(self, key) is None:
                raise InputError(f"gas.{key}: is missing. Add it.")
            check_value(getattr(self, key), f"gas.{key}")
        expect(self.controls, Mapping | None, "gas.controls", "a dictionary with a Control for each name")
        expect(self.electrons, int | np.integer, "gas.electrons", "a whole number")
        expect_numbers(temperature=self.temperature, kerr=self.kerr or 0)
        errors = ErrorCollector()
        for key, options in ("profile", PROFILES), ("rate", RATES):
            if not (isinstance(given := getattr(self, key), str) and given in options):
                errors.add(f'gas.{key}: is {shown(given)}. Give "{options[0]}" or "{options[1]}".')
        if not 1 <= self.electrons <= 8:
            errors.add(f"gas.electrons: is {self.electrons}. Give from 1 to 8, or leave it out.")
        if not 2 <= (kelvin := self.temperature / size_of("K")) <= 5000:
            errors.add(f'gas.temperature: is {kelvin:.3g} K, and must lie from 2 to 5000 K. Write it as "293 K".')
        if not 0 <= (self.kerr or 0) <= 1e-20:
            errors.add(f"gas.kerr: is {self.kerr:g}. It is n2 in m^2/W, which for argon is about 1e-23.")
        errors.raise_any()


class Profile(NamedTuple):
    """A `Profile` is the gas's density along the beam. A place runs from 0 at the entrance to 1 at the exit."""

    is_jet: bool

    @property
    def span(self) -> float:
        """The distance from the entrance to the exit, over gas.length."""
        return JET_SPAN if self.is_jet else 1.0

    def density(self, places: Real) -> Real:
        """Return the density at these places, over the highest."""
        return np.exp(-4 * math.log(2) * (JET_SPAN * (places - 0.5)) ** 2) if self.is_jet else np.ones_like(places)

    def remaining(self, places: Real) -> Real:
        """Return the integral of `density` from these places to the exit."""
        if not self.is_jet:
            return 1 - places
        rate = 2 * math.sqrt(math.log(2)) * JET_SPAN
        error_function = np.vectorize(math.erf)
        return math.sqrt(math.pi) / (2 * rate) * (math.erf(rate / 2) - error_function(rate * (places - 0.5)))


class Cell(NamedTuple):
    """A `Cell` holds the gas's density and the geometry of the focus for one pulse, or the derivatives of J by them."""

    density: float  # of atoms
    length: float
    position: float
    waists: Real  # one for the whole field, or one for each colour from the lowest
    colours: Real  # the frequency that goes with each waist; no derivative is taken by it

    def plus(self, other: "Cell") -> "Cell":
        """Return the sum of two gradients."""
        numbers = self.density + other.density, self.length + other.length, self.position + other.position
        return Cell(*numbers, self.waists + other.waists, self.colours)

    def rayleigh_length(self, frequency: float) -> float:
        """Return that of the first waist at this frequency."""
        return frequency * float(self.waists[0]) ** 2 / (2 * SPEED_OF_LIGHT)

    def shares(self, frequencies: Real) -> Real:
        """Return how far each frequency has each waist, of shape (waists, frequencies). Colours meet halfway."""
        edges = np.sqrt(self.colours[1:] * self.colours[:-1])[:, None]
        above = (1 + np.tanh(20 * np.log(frequencies / edges))) / 2
        return -np.diff(above, axis=0, prepend=1, append=0) if len(edges) else np.ones((1, len(frequencies)))
