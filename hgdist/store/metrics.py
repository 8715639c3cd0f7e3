"""This module lists the metrics that are stored for each run, with their meanings and diagnostic warnings."""

from typing import NamedTuple

from hgdist.physics.accuracy.robustness import MAX_ROBUST_LOSS
from hgdist.physics.fields.waveform import NOTICEABLE
from hgdist.physics.terms import TERM_NAMES


class Diagnostic(NamedTuple):
    """A `Diagnostic` is the warning (to users, a "doubt") that a run gets when a metric exceeds a threshold."""

    label: str
    above: float  # the threshold
    finding: str  # a format string, with a place for the metric's value
    remedy: str
    of_terms: bool = False  # whether the value counts as a fraction of the summed size of J's terms


class Metric(NamedTuple):
    """A `Metric` describes one value that is stored for each run, and is one column of the summary."""

    meaning: str
    kind: type = float  # float (NaN where it does not apply), int or str
    format: str = ""  # in tables
    doubt: Diagnostic | None = None


METRICS = {
    "status": Metric("how the run ended", str),
    "message": Metric("why, where the status does not say", str),
    "method": Metric("the optimiser of each stage", str),
    "controls": Metric("the value of each control, as JSON", str),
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
    "J_error": Metric(
        "change in J with half the step",
        format=".1e",
        doubt=Diagnostic(
            "step",
            1e-3,
            "halving the time step changes J by {:.1e} of its terms' size",
            "The step was too coarse: lower time.step, or leave it out and lower time.accuracy.",
            of_terms=True,
        ),
    ),
    "J_unseen": Metric("J on further members of the ensemble, between its own", format=".7g"),
    "unseen_gap": Metric(
        "J minus J_unseen, over the target term",
        doubt=Diagnostic(
            "fitted",
            0.1,
            "J on members between the ensemble's own is lower by {:.0%} of the target term",
            "The pulse is fitted to the members: raise their count.",
        ),
    ),
    "fragility": Metric(
        "fraction of the target term that is lost with 4% more or less intensity",
        doubt=Diagnostic(
            "fragile",
            MAX_ROBUST_LOSS,
            "4% more or less intensity takes away {:.0%} of the target term",
            "Any laser drifts by that much: optimise for an [ensemble] of intensities, or for its worst member.",
        ),
    ),
    "seconds": Metric("time spent optimising"),
    "emission": Metric("the target term with its filter scaled to height 1", format=".5g"),
    "fluence": Metric("integral of the squared field", format=".4g"),
    "peak_field": Metric("largest absolute field", format=".3g"),
    "gain": Metric("the emission, or else the target term, over that of the guess", format=".3g"),
    "guess_target": Metric("the target term of the guess"),
    "guess_emission": Metric("the emission of the guess"),
    "peak_intensity": Metric("of the field's envelope, in W/cm^2", format=".3g"),
    "pulse_duration": Metric("full width at half the peak intensity"),
    "carrier": Metric("mean frequency of the field's lowest strong colour"),
    "contrast": Metric("the target's harmonic over the strongest of its neighbours", format=".3g"),
    "out_of_band": Metric("fraction of a free field's energy where its filter is below exp(-2) of its peak"),
    "burst_duration": Metric("full width of the burst at half its peak intensity"),
    "satellite": Metric("the next strongest burst over the main one"),
    "spill": Metric(
        "fraction of a shaped pulse's energy that the taper takes",
        doubt=Diagnostic(
            "spill",
            1e-3,
            "{:.1%} of the pulse's energy spills into the taper",
            "Its spectrum is then not the laser's: raise time.duration.",
        ),
    ),
    "net_area": Metric(
        "a waveform's final vector potential over its largest",
        doubt=Diagnostic(
            "area",
            NOTICEABLE,
            "the vector potential ends at {:.0%} of its peak",
            "No laser makes such a pulse: write it as a vector_potential that ends at zero.",
        ),
    ),
    "abruptness": Metric(
        "a waveform's field at its ends over its peak",
        doubt=Diagnostic(
            "abrupt",
            NOTICEABLE,
            "the pulse starts or ends at {:.0%} of its peak",
            "Give it an envelope that falls to zero, or narrow the controls' bounds.",
        ),
    ),
    "leakage": Metric(
        "fraction of the emission that the response's values at its ends make",
        doubt=Diagnostic(
            "leakage",
            0.05,
            "cutting the response off at its ends makes {:.0%} of the emission by itself",
            "Give target.window a smooth fall to zero.",
        ),
    ),
    "norm_loss": Metric(
        "1 minus the final squared norm",
        doubt=Diagnostic(
            "norm",
            0.2,
            "{:.0%} of the norm is absorbed",
            "If that much ionisation is unmeant, add or raise penalties.survival, or lower field.max_amplitude.",
        ),
    ),
    "forbidden_population": Metric(
        "largest population above max_level",
        doubt=Diagnostic(
            "forbidden", 0.01, "up to {:.1%} of the population is in forbidden levels", "Raise penalties.forbidden."
        ),
    ),
    "edge_x": Metric(
        "largest population at the edge of the position grid",
        doubt=Diagnostic(
            "edge-x",
            1e-3,
            "a population of up to {:.1e} reaches the edge of the x grid",
            "Widen the grid, add an absorber, or forbid the high levels.",
        ),
    ),
    "edge_p": Metric(
        "largest population at the edge of the momentum grid",
        doubt=Diagnostic(
            "edge-p", 1e-3, "a population of up to {:.1e} reaches the edge of the p grid", "Use more grid points."
        ),
    ),
    "ionisation": Metric("1 minus the final bound population", format=".3g"),
    "cut_off": Metric("an atom's classical cut-off frequency"),
    "r_max": Metric("the radius of an atom's box"),
    "r_points": Metric("the number of its radii"),
    "l_max": Metric("its last partial wave"),
    "edge_l": Metric(
        "largest population in the last two partial waves",
        doubt=Diagnostic(
            "edge-l",
            1e-2,
            "a population of up to {:.1e} reaches the last partial waves",
            "Raise system.l_max, or leave it out.",
        ),
    ),
    "edge_r": Metric(
        "largest population near the wall, which the absorber has let through",
        doubt=Diagnostic(
            "edge-r",
            1e-3,
            "a population of up to {:.1e} passes the absorber and is reflected",
            "Widen the absorber, or leave it out.",
        ),
    ),
    "model_error": Metric(
        "change in the terms in the next larger model of an atom, as a fraction of their size",
        format=".1e",
        doubt=Diagnostic(
            "model",
            0.03,
            "a larger model of the atom changes the terms by {:.0%}",
            "If the target lies beyond the cut-off, it is noise. Else raise system.r and system.l_max, or leave them "
            "out.",
        ),
    ),
    "ellipticity": Metric("of the light in the target's band: 1 for anticlockwise, -1 for clockwise"),
    "top_level": Metric(
        "largest population in the highest level that is kept",
        doubt=Diagnostic(
            "levels",
            1e-3,
            "a population of up to {:.1e} reaches the highest level that is kept",
            "Raise system.levels.",
        ),
    ),
    "end_slope": Metric("slope of the response at the final time"),
    "ringing": Metric(
        "fraction of the target term that this slope makes",
        doubt=Diagnostic(
            "ringing",
            0.01,
            "the slope of the response at T by itself makes {:.1%} of the target term",
            "That is ringing, and no emission: add or raise penalties.boundary.",
        ),
    ),
    "duration": Metric("duration of the pulse"),
}
NUMBERS = [name for name, metric in METRICS.items() if metric.kind is float]
