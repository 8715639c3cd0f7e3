"""This module estimates ionisation from the tunnelling rate in a static field F, in atomic units.

The rate is that of Ammosov, Delone and Krainov (ADK), with the factor of Tong and Lin, J. Phys. B 38 (2005), that
extends it to barrier suppression. For an ion of the charge Z, with k = sqrt(2 Ip),

    W = C^2 G k^(1 - 2Z/k) (2 k^3/F)^(2Z/k - m - 1) exp(-2 k^3/(3 F)) exp(-alpha Z^2 F/(Ip k^3)),
    G = (2 l + 1) (l + m)! / (2^(m + 1) m! (l - m)!).

It leaves out multiphoton ionisation, and so is too low where the Keldysh parameter is well above 1.
"""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real

# This alpha is hydrogen's, and serves for any orbital that has none of its own.
DEFAULT_SUPPRESSION = 6.0
# This field is a fraction of k^3, and is about the one at which harmonics are made.
FITTED_FIELD = 0.06


class Tunnelling(NamedTuple):
    """A `Tunnelling` holds what the rate needs to know of one orbital."""

    binding: float  # Ip
    l: int  # noqa: E741 (the angular momentum has no other name)
    m: int  # its absolute value
    tail: float  # C
    suppression: float  # alpha Z^2
    charge: float = 1.0  # Z
    # A gas multiplies W by this factor, and by (F / FITTED_FIELD) to this power.
    factor: float = 1.0
    extra_power: float = 0.0

    @classmethod
    def hydrogen_like(cls, binding: float, wave: int, m: int, charge: float = 1.0) -> "Tunnelling":
        """Return the orbital with the ADK estimate of C, from its effective principal quantum number n."""
        k = math.sqrt(2 * binding)
        n = charge / k
        logarithm = (2 * n + 1) * math.log(2 * k) - math.lgamma(2 * n + 1)
        # A neutral core has no barrier to suppress, but the rate still needs a summit.
        return cls(binding, wave, m, math.exp(logarithm / 2), DEFAULT_SUPPRESSION * max(charge**2, 0.01), charge)

    @np.errstate(all="ignore")
    def rate(self, field: Real) -> Real:
        """Return W at each value of the field."""
        k = math.sqrt(2 * self.binding)
        strength = np.maximum(np.abs(field), 1e-30) / k**3
        angular = (2 * self.l + 1) * math.perm(self.l + self.m, 2 * self.m) / 2 ** (self.m + 1) / math.factorial(self.m)
        exponent = self._power * np.log(2 / strength) - 2 / (3 * strength)
        exponent += (1 - 2 * self.charge / k) * math.log(k) - self.suppression * strength / self.binding
        exponent += self.extra_power * math.log(2 / FITTED_FIELD)
        return self.factor * self.tail**2 * angular * np.exp(exponent)

    @property
    def _power(self) -> float:
        return 2 * self.charge / math.sqrt(2 * self.binding) - self.m - 1 - self.extra_power

    @property
    def summit(self) -> float:
        """The field at which W is highest. Beyond it the corrected rate would fall again, and has no meaning."""
        linear = self.suppression / self.binding
        return (2 * self.binding) ** 1.5 * (math.sqrt(self._power**2 + 8 / 3 * linear) - self._power) / (2 * linear)

    @np.errstate(all="ignore")
    def rate_and_slope(self, field: Real) -> tuple[Real, Real]:
        """Return W and dW/de at each value of the field. Beyond the `summit`, W keeps its highest value."""
        barrier = (2 * self.binding) ** 1.5
        strength = np.clip(np.abs(field), 1e-30, self.summit)
        rate = self.rate(strength)
        logarithmic = 2 * barrier / (3 * strength**2) - self._power / strength
        logarithmic -= self.suppression / (self.binding * barrier)
        return rate, rate * logarithmic * np.sign(field)

    def depletion(self, dt: Real, field: Real) -> float:
        """Return the integral of W over a pulse, where `dt` holds the weights. It leaves exp(-that) of the atoms."""
        return float(dt @ self.rate(np.minimum(np.abs(field), self.summit)))

    def saturation(self, dt: Real, field: Real) -> float:
        """Return the factor on the pulse's intensity at which it ionises all but 1/e, or infinity if none does."""
        from scipy.optimize import brentq  # It is slow to import.

        barrier = (2 * self.binding) ** 1.5 / np.abs(field).max()

        def excess(logarithm: float) -> float:
            return self.depletion(dt, math.exp(logarithm) * field) - 1

        weakest, strongest = math.log(1e-4 * barrier), math.log(barrier)
        return math.exp(2 * brentq(excess, weakest, strongest, xtol=1e-5)) if excess(strongest) > 0 else math.inf
