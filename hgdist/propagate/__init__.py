"""This package solves i dpsi/dt = (H0 - mu e(t)) psi and its adjoint equation, in atomic units.

H0 is the Hamiltonian without a field, mu is the dipole, and e(t) is the field. Start with `interface`, which defines a
`Propagator`. Then `choice` picks one for a system, and `sweep` runs it over the whole time grid.

Most propagators are split-operator methods, whose terms `splitting` explains:

- `tabulated`, `chunked` and `sequential` propagate one wave function, from the smallest systems to larger ones.
- `substeps` runs any list of kicks and linear `maps`. `batched`, `two_fields` and `partial_waves` build such lists.
- `decay` holds the Lindblad equation of a density matrix.

`semiglobal` and `reference` are slow, independent solvers for checking results.
"""
