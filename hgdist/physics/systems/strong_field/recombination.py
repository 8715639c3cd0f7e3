"""This module computes the factor that turns the strong-field approximation into quantitative rescattering (QRS).

In QRS, by A.-T. Le, R. R. Lucchese, S. Tonzani, T. Morishita and C. D. Lin, Phys. Rev. A 80 (2009) 013401, the electron
recombines from a scattering state of the atom's own potential, and not from a plane wave. So the spectrum is multiplied
by that dipole element over hydrogen's. All quantities are in atomic units.
"""

import math
from collections.abc import Callable

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.monitor import tick
from hgdist.physics.systems.atom import Atom

# The ratio diverges at the threshold. So the electron's energy levels off smoothly at this value as it nears that.
LOWEST_ENERGY = 0.15
MOMENTA = 96
# Numerov's method takes steps in which the fastest wave advances by this angle.
PHASE_IN_A_STEP = 0.25


def _scattering_states(potentials: Real, waves: Real, momenta: Real, roots: Real) -> tuple[Real, Real]:
    """Return radial functions of the amplitude 1 far away, of shape (radii, channels, momenta), and their phases.

    Each channel has a row of `potentials` at the radii `roots`^2, and its angular momentum in `waves`. The phases leave
    out a part that is common to all the channels. With u = sqrt(x) y and x = sqrt(r), the equation is y'' = -q y.
    """
    radii = roots[:, None, None] ** 2
    step = roots[1] - roots[0]
    centrifugal = (waves * (waves + 1))[:, None]
    local = momenta**2 - 2 * potentials.T[..., None] - centrifugal / radii**2
    factors = 1 + step**2 / 12 * (4 * radii * local - 0.75 / radii)
    gains = 12 / factors - 10
    # The recursion starts a few steps out, where it is stable, from the power law at the nucleus.
    start = 2 + 2 * int(waves.max())
    values = np.zeros_like(factors)
    values[: start + 1] = factors[: start + 1] * radii[: start + 1] ** (waves[:, None] + 0.75)
    for index in range(start, len(roots) - 1):
        values[index + 1] = gains[index] * values[index] - values[index - 1]
    values *= radii**0.25 / factors
    # At the last radii the waves have the form of WKB: sin(angle) / sqrt(local momentum).
    speeds = np.sqrt(local[[-3, -1]])
    inner, outer = values[[-3, -1]] * np.sqrt(speeds / momenta)
    advance = speeds.mean(axis=0) * (radii[-1] - radii[-3])
    wave = (outer * np.cos(advance) - inner) / np.sin(advance) + 1j * outer
    # From there on, a channel's phase falls behind by the integral of its centrifugal term over twice the momentum.
    behind = centrifugal / radii[-1] / (momenta + speeds[1])
    return values / np.abs(wave), np.angle(wave) - behind


def recombination_element(atom: Atom, momenta: Real) -> Complex:
    """Return <orbital|z|k> for an electron that returns along z, normalised as a plane wave is.

    The phase leaves out that of the bare Coulomb potential, which the returning electron has not had room to gather.
    """
    from scipy.interpolate import CubicSpline  # It is slow to import.

    tick()
    orbital = atom.resolution.orbital
    radius = 25.0 + 4 / atom.binding
    fastest = 2 * math.sqrt(radius * momenta.max() ** 2 + 2 * orbital.charge)
    count = math.ceil(math.sqrt(radius) * fastest / PHASE_IN_A_STEP)
    roots = math.sqrt(radius) * np.arange(1, count + 1) / count
    radii = roots**2
    # The orbital is smooth in sqrt(r) once its power law at the nucleus is taken out.
    own_radii = atom.axes["r"]
    smooth = atom.as_given(atom.initial)[0, orbital.l].real / own_radii ** (orbital.l + 1)
    bound = CubicSpline(np.sqrt(own_radii), smooth)(roots) * radii ** (orbital.l + 1) * (radii < own_radii[-1])
    # The last channel is the Coulomb wave that the phases are counted from.
    waves = np.array([*(wave for wave in (orbital.l - 1, orbital.l + 1) if wave >= 0), orbital.l + 1])
    potentials = np.array([*[atom.potential(radii)] * (len(waves) - 1), -atom.tunnelling.charge / radii])
    states, phases = _scattering_states(potentials, waves, momenta, roots)
    # The element of z is that of dV/dz over the squared frequency. In that form its oscillations do not cancel.
    overlaps = np.tensordot(bound * atom.potential_slope(radii) * 2 * roots * (roots[1] - roots[0]), states, 1)
    overlaps /= (atom.binding + momenta**2 / 2) ** 2
    upper = np.maximum(waves, orbital.l)
    angular = upper / np.sqrt(4 * upper**2 - 1) * np.sqrt((2 * waves + 1) / (2 * np.pi**2))
    # The factor i^l of each channel in a plane wave cancels the l pi/2 in its phase shift but for a sign.
    signs = (-1.0) ** (waves - waves[-1])
    channels = (signs * angular)[:, None] * overlaps * np.exp(1j * (phases - phases[-1]))
    return channels[:-1].sum(axis=0) / momenta


def rescattering_factor(atom: Atom, binding: float, highest: float) -> Callable[[Real], Complex]:
    """Return the factor on the part of the dipole that goes as exp(-iwt), as a function of w up to `highest`."""
    from scipy.interpolate import CubicSpline  # It is slow to import.

    def momenta_at(frequencies: Real) -> Real:
        excess = (frequencies - binding) / LOWEST_ENERGY - 1
        return np.sqrt(2 * LOWEST_ENERGY * (1 + np.logaddexp(0, 3 * excess) / 3))

    momenta = np.geomspace(math.sqrt(2 * LOWEST_ENERGY), momenta_at(np.array(highest)), MOMENTA)
    hydrogenic = 2**3.5 * (2 * binding) ** 1.25 * momenta / (np.pi * (momenta**2 + 2 * binding) ** 3)
    # Lewenstein's model has too few slow electrons, which the ion attracts. A further 1/sqrt(k) makes up for that.
    ratio = recombination_element(atom, momenta) / hydrogenic / np.sqrt(momenta)
    # A common phase has no effect on the harmonics. This one makes the factor real below the threshold.
    spline = CubicSpline(momenta, ratio * np.exp(-1j * np.angle(ratio[0])))
    return lambda frequencies: spline(momenta_at(frequencies))
