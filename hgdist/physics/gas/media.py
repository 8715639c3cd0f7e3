"""This module has the optical constants of the noble gases, for the laser and for its harmonics, in atomic units."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.optics import SPEED_OF_LIGHT
from hgdist.reading.quantities import unit_value
from hgdist.reading.units import frequency_of, size_of

EV = size_of("eV")
# The refractive indices and n2 are given for this number density, which is that at 1 bar and 273 K.
STANDARD_DENSITY = size_of("bar") / (273 * size_of("K"))
# Henke's tables begin at this photon energy.
LOWEST_HARMONIC = 10 * EV
# The laser's frequencies stay below this fraction of the nearest pole of the Sellmeier formula.
POLE_FRACTION = 0.9


class Medium(NamedTuple):
    """A `Medium` holds the published constants of one gas.

    Attributes:
        symbol: the element's.
        strengths: the B of n^2 - 1 = sum of B / (1 - C / wavelength^2), after Börzsönyi, Heiner, Kalashnikov, Kovács
            and Osvay, Appl. Opt. 47 (2008) 4856. That paper misprints xenon's first C, as a thousand times too small.
        poles: the C, in um^2.
        kerr: n2 in m^2/W, from the third-order susceptibilities of Lehmeier, Leupacher and Penzkofer, Opt. Commun. 56
            (1985) 67.
        lines: the energy in eV about which the absorption lines below the ionisation threshold lie.
    """

    symbol: str
    strengths: tuple[float, float]
    poles: tuple[float, float]
    kerr: float
    lines: float

    def refraction(self, frequencies: Real | float) -> Real:
        """Return n - 1 at the standard density, for frequencies up to `highest_frequency`."""
        inverse_square = (np.asarray(frequencies) * size_of("um") / frequency_of(1.0)) ** 2
        return np.sqrt(1 + sum(b / (1 - c * inverse_square) for b, c in zip(self.strengths, self.poles))) - 1

    @property
    def highest_frequency(self) -> float:
        """The highest frequency that a laser may have in this gas."""
        return POLE_FRACTION * frequency_of(math.sqrt(max(self.poles)) * size_of("um"))

    def scattering_factor(self, frequencies: Real) -> Complex:
        """Return f1 + i f2. The index of a gas of the density N is 1 - 2 pi N (f1 - i f2) / w^2."""
        energies, real, imaginary = _scattering_table(self)
        return np.interp(frequencies, energies, real) + 1j * np.interp(frequencies, energies, imaginary)

    def absorption_length(self, frequency: float, density: float) -> float:
        """Return the length over which the intensity of a harmonic falls to 1/e."""
        imaginary = float(self.scattering_factor(np.array(frequency)).imag)
        return SPEED_OF_LIGHT * frequency / (4 * math.pi * density * imaginary)

    def critical_ionisation(self, laser: float, harmonic: float) -> float:
        """Return the ionised fraction at which a plane wave of the laser keeps in phase with a harmonic."""
        neutral = float(self.refraction(laser)) / STANDARD_DENSITY
        of_harmonic = 2 * math.pi * float(self.scattering_factor(np.array(harmonic)).real) / harmonic**2
        return (neutral + of_harmonic) / (neutral + 2 * math.pi / laser**2)


MEDIA = {
    medium.symbol: medium
    for medium in (
        Medium("He", (4977.77e-8, 1856.94e-8), (28.54e-6, 7.760e-3), 3.8e-25, 21.9),
        Medium("Ne", (9154.48e-8, 4018.63e-8), (656.97e-6, 5.728e-3), 6.9e-25, 17.9),
        Medium("Ar", (20332.29e-8, 34458.31e-8), (206.12e-6, 8.066e-3), 9.0e-24, 13.0),
        Medium("Kr", (26102.88e-8, 56946.82e-8), (2.01e-6, 10.043e-3), 2.4e-23, 11.4),
        Medium("Xe", (103701.61e-8, 31228.61e-8), (12.75e-3, 0.561e-3), 7.2e-23, 10.0),
    )
}


def kerr_in_atomic_units(n2: float) -> float:
    """Return a nonlinear index that is given in m^2/W."""
    return n2 / unit_value("W/m^2").value


def henke_table(symbol: str) -> tuple[Real, Real, Real]:
    """Return the frequencies, f1 and f2 of Henke, Gullikson and Davis, At. Data Nucl. Data Tables 54 (1993) 181.

    f1 is NaN below 29.3 eV.
    """
    import periodictable  # It is slow to import.

    kiloelectronvolts, real, imaginary = periodictable.elements.symbol(symbol).xray.sftable
    return 1000 * EV * kiloelectronvolts, np.array(real), np.array(imaginary)


def kramers_kronig(medium: Medium, frequencies: Real) -> Real:
    """Return f1 from the table of f2, and from the absorption lines, which have the rest of the polarisability."""
    energies, _, imaginary = henke_table(medium.symbol)
    # The oscillator strength for each unit of frequency is taken as a straight line between the table's entries.
    density = 2 / np.pi * imaginary / energies
    slopes = np.diff(density) / np.maximum(np.diff(energies), 1e-12)

    def principal_value(poles: Real) -> Real:
        """Return the integral of density(e) / (e - pole) de. A little damping smooths the threshold."""
        logarithms = np.log(np.hypot(energies - poles[:, None], 0.02 * EV))
        at_poles = density[:-1] + slopes * (poles[:, None] - energies[:-1])
        return (at_poles * np.diff(logarithms)).sum(axis=1) + density[-1] - density[0]

    of_continuum = frequencies / 2 * (principal_value(-frequencies) - principal_value(frequencies))
    polarisability = sum(medium.strengths) / (4 * np.pi * STANDARD_DENSITY)
    centre = medium.lines * EV
    strength = (polarisability - np.trapezoid(density / energies**2, energies)) * centre**2
    # The lines stand as one, whose width only keeps f1 finite among them.
    return of_continuum + strength * (frequencies**2 / (frequencies**2 - centre**2 + 0.05j * centre**2)).real


@cache
def _scattering_table(medium: Medium) -> tuple[Real, Real, Real]:
    """Return Henke's table, with f1 continued below its first entry so that it has no jump there."""
    energies, real, imaginary = henke_table(medium.symbol)
    first = int(np.isfinite(real).argmax())
    continued = kramers_kronig(medium, energies[: first + 1])
    real[:first] = (continued + (real[first] - continued[-1]) * (energies[: first + 1] / energies[first]) ** 2)[:-1]
    return energies, real, imaginary
