"""This package plots results. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from hgdist.analysis.plots.campaign import fields, methods, pareto, scan, starts
from hgdist.analysis.plots.driver import laser, pulse
from hgdist.analysis.plots.gas import build_up, far_field, gas_intensity, gas_ionisation
from hgdist.analysis.plots.laboratory import band, burst, harmonics, spectrum_map, stress
from hgdist.analysis.plots.levels import bohr_frequencies, components, couplings, largest_amplitudes
from hgdist.analysis.plots.polarisation import ellipticity, field_path
from hgdist.analysis.plots.run import convergence, density, field, populations, response
from hgdist.analysis.plots.spectra import field_spectrum, response_spectrum, time_frequency

__all__ = [
    "band",
    "bohr_frequencies",
    "build_up",
    "burst",
    "components",
    "convergence",
    "couplings",
    "density",
    "ellipticity",
    "far_field",
    "field",
    "field_path",
    "field_spectrum",
    "fields",
    "gas_intensity",
    "gas_ionisation",
    "harmonics",
    "largest_amplitudes",
    "laser",
    "methods",
    "pareto",
    "populations",
    "pulse",
    "response",
    "response_spectrum",
    "scan",
    "spectrum_map",
    "starts",
    "stress",
    "time_frequency",
]
