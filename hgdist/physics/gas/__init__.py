"""This package computes the light that leaves a gas, as the coherent sum over its atoms, and the gradient of that.

    field at the focus -> `driver` -> field at each atom -> `atoms` -> acceleration of each -> `harmonics` -> light

`arguments` has the gas as users give it, `space` makes its pressure and geometry unknowns, and `system` joins the three
maps above. All quantities are in atomic units, in a frame that moves with the speed of light.

Spectra follow numpy's sign, in which a delay d multiplies by exp(-iwd). The cotangent G of a complex array X is such
that J changes by Re sum(conj(G) dX).
"""
