"""This package turns stored results into tables, diagnostic warnings, plots and reports.

The functions exported here analyse an observable by the levels that it couples, as Schaefer's thesis does.
"""

from hgdist.analysis.decomposition import bohr_frequencies, couplings, free_superposition_target, hermitian_components

__all__ = ["bohr_frequencies", "couplings", "free_superposition_target", "hermitian_components"]
