"""From stored results to understanding. The functions here are the analysis of Schaefer's thesis."""

from hgdist.analysis.decomposition import bohr_frequencies, couplings, free_superposition_target, hermitian_components

__all__ = ["bohr_frequencies", "couplings", "free_superposition_target", "hermitian_components"]
