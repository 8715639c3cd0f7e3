"""This module lists the metrics that are stored for each run, with their meanings."""

from typing import NamedTuple

from hgdist.physics.terms import TERM_NAMES


class Metric(NamedTuple):
    """A `Metric` describes one value that is stored for each run, and is one column of the summary."""

    meaning: str
    kind: type = float  # float (NaN where it does not apply), int, bool or str
    format: str = ""  # in tables


METRICS = {
    "status": Metric("how the run ended", str),
    "message": Metric("why, where the status does not say", str),
    "doubts": Metric("the labels of its warnings", str),
    "trusted": Metric("whether it has passed the checks of its step and its model, and lies within that model", bool),
    "dead": Metric("1 if no pulse was found that pays for its cost"),
    "method": Metric("the optimiser of each stage", str),
    "controls": Metric("the value of each control, as JSON", str),
    "on_bound": Metric("the controls that ended on a bound", str),
    "binding": Metric("the limits that hold the optimum back", str),
    "unchecked": Metric("why the result could not be checked in a larger model", str),
    "undersized": Metric("the given sizes that are far below what the field needs", str),
    "point": Metric("index of the scan point", int),
    "start": Metric("0 for the guess, else the number of the random start", int),
    "iterations": Metric("iterations", int),
    "evaluations": Metric("fields tried", int),
    "propagations": Metric("forward and backward sweeps", int),
    "steps": Metric("time steps", int),
    "polarisations": Metric("2 if the run has series along y as well", int),
    "history_length": Metric("entries in the history", int),
    "J": Metric("the functional", format=".7g"),
    **{term: Metric(f"the {term} term of J", format=".5g") for term in TERM_NAMES},
    "J_error": Metric("change in J with half the step", format=".1e"),
    "step_error": Metric("change in the target term with half the step, as a fraction of it", format=".1e"),
    "J_unseen": Metric("J on further members of the ensemble, between its own", format=".7g"),
    "unseen_gap": Metric("J minus J_unseen, over the target term"),
    "fragility": Metric("fraction of the target term that is lost with 4% more or less intensity"),
    "seconds": Metric("time that the run took, with its checks"),
    "emission": Metric("the target term with its filter scaled to height 1", format=".5g"),
    "fluence": Metric("integral of the squared field", format=".4g"),
    "peak_field": Metric("largest absolute field", format=".3g"),
    "gain": Metric("the emission, or else the target term, over that of the guess", format=".3g"),
    "guess_target": Metric("the target term of the guess"),
    "guess_emission": Metric("the emission of the guess"),
    "peak_intensity": Metric("of the field's envelope, in W/cm^2", format=".3g"),
    "pulse_duration": Metric("full width at half the peak of the cycle-averaged intensity"),
    "carrier": Metric("mean frequency of the field's lowest strong colour"),
    "contrast": Metric("the target's harmonic over the strongest of its neighbours", format=".3g"),
    "out_of_band": Metric("fraction of a free field's energy where its filter is below exp(-2) of its peak"),
    "burst_duration": Metric("full width of the burst at half its peak intensity"),
    "satellite": Metric("the next strongest burst over the main one"),
    "spill": Metric("fraction of a shaped pulse's energy that the taper takes"),
    "net_area": Metric("the field's final vector potential over its largest"),
    "abruptness": Metric("the field at its ends over its peak"),
    "linearity": Metric("1 if the target term scales as the square of a field that lies outside its band"),
    "leakage": Metric("fraction of the emission that the response's values at its ends make"),
    "norm_loss": Metric("1 minus the final squared norm"),
    "forbidden_population": Metric("largest population above max_level"),
    "edge_x": Metric("largest population at the edge of the position grid"),
    "edge_p": Metric("largest population at the edge of the momentum grid"),
    "ionisation": Metric("1 minus the final bound population", format=".3g"),
    "cut_off": Metric("an atom's classical cut-off frequency"),
    "r_max": Metric("the radius of an atom's box"),
    "r_points": Metric("the number of its radii"),
    "l_max": Metric("its last partial wave"),
    "edge_l": Metric("largest population in the last two partial waves"),
    "edge_r": Metric("largest population near the wall, which the absorber has let through"),
    "model_error": Metric("change in the result in the next larger model, as a fraction of it", format=".1e"),
    "ionisation_error": Metric("change in the ionisation in that model, as a fraction of it", format=".1e"),
    "resolved_up_to": Metric("the lowest frequency at which the emitted spectrum shows an artefact"),
    "ellipticity": Metric("of the light in the target's band: 1 for anticlockwise, -1 for clockwise"),
    "top_level": Metric("largest population in the highest level that is kept"),
    "end_slope": Metric("slope of the response at the final time"),
    "ringing": Metric("fraction of the target term that this slope makes"),
    "duration": Metric("duration of the pulse"),
    "photons": Metric("the photons in the target's band, from one atom or at the detector of a gas", format=".4g"),
    "band_flatness": Metric("the photons in the band's weakest quarter over those in its strongest", format=".2g"),
    "late_emission": Metric("the fraction of the light in that band that comes after the pulse"),
    "highest_ionisation": Metric("the ionisation of the most ionised member, if it has a limit", format=".3g"),
    "ionisation_excess": Metric("the fraction of that limit by which it is exceeded"),
    "approximation": Metric("the strong-field approximation that gave the result, if any: sfa or qrs", str),
    "invalid": Metric("why that approximation does not hold for the pulse or the band", str),
    "missing_forces": Metric("the forces that the acceleration leaves out, although they count in the band", str),
    "accuracy": Metric("time.accuracy, if the run chose its step"),
    "pressure": Metric("the pressure of the gas"),
    "gas_length": Metric("its length, or the full width of a jet at half maximum"),
    "gas_position": Metric("the place of its middle, behind the focus in vacuum"),
    "waist": Metric("the waist of the laser's lowest colour at that focus"),
    "pulse_energy": Metric("the energy of the whole beam"),
    "detector": Metric("where the target counts the light: beam, axis (for each steradian) or a half-angle", str),
    "atoms": Metric("the number of atoms that were computed in the gas"),
    "plasma": Metric("the ionisation of the most ionised atom in the gas"),
    "aperture_photons": Metric("the photons in a shot, within the target's aperture and its band", format=".4g"),
    "beam_photons": Metric("the photons in a shot, in the whole beam and the target's band", format=".4g"),
    "below_threshold": Metric("the fraction of them below the ionisation energy"),
    "efficiency": Metric("their energy over that of the laser's pulse", format=".3g"),
    "divergence": Metric("the half-angle that holds 86% of them"),
    "absorption_length": Metric("the length of gas that leaves 1/e of them"),
    "coherence_length": Metric("pi over the absolute value of phase_mismatch"),
    "phase_mismatch": Metric("the mean wave-vector mismatch on the axis; positive where the neutral gas dominates"),
    "critical_ionisation": Metric("the ionisation up to which the pressure can match the phases"),
    "defocusing": Metric("the fraction of the intensity on the axis that the gas takes away at its exit"),
    "self_focusing": Metric("the laser's peak power over the critical power of the gas"),
    "walk_off": Metric("the fraction of the laser's energy at the ends of the duration, at the exit"),
}
NUMBERS = [name for name, metric in METRICS.items() if metric.kind is float]

# This unit stands for atomic units of a dimension that depends on the problem.
ATOMIC = "a.u."
_NAMES_BY_UNIT = {
    ATOMIC: (
        *("J", *TERM_NAMES, "J_error", "J_unseen", "emission", "guess_target", "guess_emission", "end_slope"),
        *("response", "response_spectrum", "history"),
    ),
    "atomic_unit_of_time": ("time", "duration", "pulse_duration", "burst_duration"),
    "hartree": ("frequency", "carrier", "cut_off", "resolved_up_to", "pulse_energy"),
    "atomic_unit_of_electric_field": ("field", "peak_field"),
    "atomic_unit_of_electric_field * atomic_unit_of_time": ("field_spectrum",),
    "atomic_unit_of_electric_field ** 2 * atomic_unit_of_time": ("fluence",),
    "bohr": ("r_max", "gas_length", "gas_position", "waist", "absorption_length", "coherence_length"),
    "1 / bohr": ("phase_mismatch",),
    "hartree / bohr ** 3": ("pressure",),
    "radian": ("divergence",),
    "W/cm^2": ("peak_intensity",),
    "s": ("seconds",),
}
_UNITS = {name: unit for unit, names in _NAMES_BY_UNIT.items() for name in names}


def unit_of(name: str) -> str:
    """Return the unit of a metric or a series, as Pint spells it. A frequency is given as its photon's energy."""
    return _UNITS.get(name.removesuffix("_y"), "1")
