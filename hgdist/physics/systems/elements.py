"""This module lists the model potentials of atoms in the single-active-electron approximation."""

from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect, shown


class Element(NamedTuple):
    """An `Element` is the potential that an atom's active electron feels. In atomic units,

        V(r) = -(1 + a1 exp(-a2 r) + a3 r exp(-a4 r) + a5 exp(-a6 r)) / r.

    Attributes:
        orbital: the valence orbital, such as "3p".
        source: where the potential comes from.
        a: the coefficients a1 to a6.
        tail: the coefficient C_l of the valence orbital far from the nucleus, which sets its tunnelling rate.
        suppression: alpha in Tong and Lin's correction of that rate near barrier suppression.
        qrs_scale: the factor on the light's amplitude in quantitative rescattering, over the usual one. It makes the
            mean yield that of the Schrödinger equation, and `benchmarks/strong_field.py calibration` finds it.
    """

    orbital: str
    source: str
    a: tuple[float, ...]
    tail: float
    suppression: float
    qrs_scale: float

    def __call__(self, r: Real) -> Real:
        a1, a2, a3, a4, a5, a6 = self.a
        return -(1 + a1 * np.exp(-a2 * r) + a3 * r * np.exp(-a4 * r) + a5 * np.exp(-a6 * r)) / r


_TONG_AND_LIN = "Tong and Lin, J. Phys. B 38 (2005)"
ELEMENTS = {
    "H": Element("1s", "Coulomb", (0, 0, 0, 0, 0, 0), 2.0, 6.0, 1.46),
    "He": Element("1s", _TONG_AND_LIN, (1.231, 0.662, -1.325, 1.236, -0.231, 0.480), 3.13, 7.0, 0.88),
    "Ne": Element("2p", _TONG_AND_LIN, (8.069, 2.148, -3.570, 1.986, 0.931, 0.602), 2.10, 9.0, 0.92),
    "Ar": Element("3p", "Muller, Phys. Rev. A 60 (1999)", (5.4, 1, 0, 0, 11.6, 3.682), 2.44, 9.0, 1.08),
    # This has Muller's form. Its three free constants were fitted to the measured energies of 4p, 5s, 5p and 4d.
    "Kr": Element("4p", "fitted to krypton's levels", (5.22784, 0.897314, 0, 0, 29.77216, 3.642507), 2.49, 9.0, 1.07),
    "Xe": Element(
        "5p", "in the form of " + _TONG_AND_LIN, (51.356, 2.112, -99.927, 3.737, 1.644, 0.431), 2.57, 9.0, 1.15
    ),
}
NAMES = {"hydrogen": "H", "helium": "He", "neon": "Ne", "argon": "Ar", "krypton": "Kr", "xenon": "Xe"}


def symbol_of(name: Any) -> str:
    """Return the key in `ELEMENTS` for a symbol or an English name, in upper or lower case."""
    expect(name, str, "system.atom", 'an element, such as "Ar"')
    symbol = NAMES.get(name.strip().lower(), name.strip().capitalize())
    if symbol not in ELEMENTS:
        raise InputError(
            f"{shown(name)} is not among the atoms {', '.join(ELEMENTS)}. For another, give radial_potential."
        )
    return symbol
