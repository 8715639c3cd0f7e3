"""This module holds the diagnostic warnings (to users, "doubts"): which metric casts doubt on a result, and why.

The functions take columns: one array for each metric and each term of J, with an entry for each result.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hgdist.physics.accuracy.robustness import MAX_ROBUST_LOSS
from hgdist.physics.fields.waveform import NOTICEABLE
from hgdist.physics.terms import TERM_NAMES
from hgdist.physics.terms.ionisation import LIMIT_TOLERANCE

Columns = Mapping[str, np.ndarray]

# A result is not trusted if half the step or a larger model changes its target term by more than this fraction.
MAX_CHANGE = 0.03


class Diagnostic(NamedTuple):
    """A `Diagnostic` is the warning that a result gets when a number exceeds a threshold, or a text is not empty."""

    label: str
    above: float | None  # the threshold, or None for a text
    finding: str  # a format string, with a place for the metric's value
    remedy: str
    beyond_whole: str = ""  # the finding for a fraction above 1, which as a percentage would make no sense
    distrusts: bool = False  # whether a result with this doubt is not trusted, and so ranks below all that are

    def words(self, value: Any) -> str:
        """Return the finding for this value, followed by the remedy."""
        finding = self.beyond_whole if self.beyond_whole and value > 1 else self.finding
        return f"{finding.format(value)}. {self.remedy}"


# Each key is the metric that is tested.
DIAGNOSTICS = {
    "dead": Diagnostic(
        "dead",
        0,
        "no pulse was found that pays for its cost, so the best field is none",
        "The search is local, so more starts may find one, or more iterations if it reached their limit. Else make the "
        "field cheaper or the target dearer: raise field.filter or target.filter, or lower field.penalty.",
    ),
    "step_error": Diagnostic(
        "step",
        MAX_CHANGE,
        "halving the time step changes the target term by {:.0%}",
        "Lower time.step, or leave it out. If no step helps, the term is so small that it is mostly rounding.",
        beyond_whole="halving the time step changes the target term by more than its own size",
        distrusts=True,
    ),
    "J_error": Diagnostic(
        "step",
        1e-3,
        "halving the time step changes J by {:.1e} of its terms' size",
        "The step was too coarse: lower time.step, or leave it out and lower time.accuracy.",
    ),
    "model_error": Diagnostic(
        "model",
        MAX_CHANGE,
        "a larger and finer model changes the result by {:.0%}",
        "If the target lies beyond the cut-off, it is noise. Else give the system more points, a larger box or more "
        "levels; for an atom, leave out any sizes and lower time.accuracy.",
        beyond_whole="a larger and finer model changes the result by more than its own size",
        distrusts=True,
    ),
    "ionisation_error": Diagnostic(
        "ionisation",
        0.05,
        "a larger and finer model changes the ionisation by {:.0%}",
        "The light has a check of its own. If you need the ionisation itself, lower time.accuracy to a third for an "
        "atom, where it is 1e-3 by default. If you have given the grid, widen it.",
        beyond_whole="a larger and finer model changes the ionisation by more than its own size",
    ),
    "undersized": Diagnostic(
        "size",
        None,
        "{}, so the larger model of the check was too small as well",
        "Raise that, or leave it out.",
        distrusts=True,
    ),
    "invalid": Diagnostic(
        "approximation",
        None,
        "the strong-field approximation does not hold: {}",
        "Its yields can be off by orders of magnitude. Remove system.approximation, or compare with `hgdist verify`.",
        distrusts=True,
    ),
    "missing_forces": Diagnostic(
        "acceleration",
        None,
        'the observable "acceleration" leaves out {}',
        'The light can then be off by a large factor. Set target.observable = "dipole", or move the band.',
        distrusts=True,
    ),
    "linearity": Diagnostic(
        "linear",
        0.97,
        "the target term scales as the square of the field, so it is no harmonic, but the field's own line leaking in",
        "The bands lie too near for this duration: raise time.duration, or move them apart.",
        distrusts=True,
    ),
    "unchecked": Diagnostic(
        "unchecked",
        None,
        "the result was not checked in a larger model: {}",
        "Its error is unknown, so compare it with the same problem in a model of other sizes.",
    ),
    "unseen_gap": Diagnostic(
        "fitted",
        0.1,
        "J on members between the ensemble's own is lower by {:.0%} of the target term",
        "The pulse is fitted to the members: raise their count.",
        beyond_whole="J on members between the ensemble's own is lower by more than the whole target term",
    ),
    "fragility": Diagnostic(
        "fragile",
        MAX_ROBUST_LOSS,
        "4% more or less intensity takes away {:.0%} of the target term",
        "Any laser drifts by that much: optimise for an [ensemble] of intensities, or for its worst member. If you "
        "have done that, the light itself is this steep in the intensity, as it is at the cut-off.",
        beyond_whole="4% more or less intensity lowers the target term by more than its own size",
    ),
    "on_bound": Diagnostic(
        "bound",
        None,
        "the optimum has {}",
        "A better pulse may lie beyond: give that control a wider bound, unless it is your laser's own.",
    ),
    "binding": Diagnostic(
        "limit",
        None,
        "the optimum is held back by {}",
        "A better pulse may lie beyond: raise that, unless it is your laser's own limit.",
    ),
    "ionisation_excess": Diagnostic(
        "ionised",
        LIMIT_TOLERANCE,
        "the ionisation exceeds penalties.max_ionisation by {:.0%} of that limit, which cuts J",
        "Weaken the pulse, or let the optimiser do so: make its intensity a control, or widen that control's bounds.",
        beyond_whole="the ionisation exceeds penalties.max_ionisation by {:.2g} times that limit, which cuts J",
    ),
    "plasma": Diagnostic(
        "plasma",
        0.3,
        "{:.0%} of the gas is ionised on the axis",
        "The model lacks second ionisation, and is untested here. Weaken the pulse, or add penalties.max_ionisation.",
        distrusts=True,
    ),
    "self_focusing": Diagnostic(
        "self-focusing",
        0.3,
        "the peak power is {:.2g} times the critical power for self-focusing",
        "The model is not tested so near it, and a real beam may break up. Lower the pressure or the power.",
        distrusts=True,
    ),
    "walk_off": Diagnostic(
        "walk-off",
        1e-3,
        "{:.1%} of the laser's energy has reached the ends of the duration at the exit of the gas",
        "It comes back in at the other end there: raise time.duration.",
    ),
    "below_threshold": Diagnostic(
        "threshold",
        0.05,
        "{:.0%} of the photons lie below the ionisation energy",
        "The gas has absorption lines there, which the model does not resolve. Raise the target's band.",
        distrusts=True,
    ),
    "satellite": Diagnostic(
        "satellite",
        0.1,
        "a second burst has {:.0%} of the main one's intensity, so the attosecond pulse is not isolated",
        "Move the band to the cut-off, shorten the laser's pulse, or add a second colour.",
    ),
    "spill": Diagnostic(
        "spill",
        1e-3,
        "{:.1%} of the pulse's energy spills into the taper",
        "Its spectrum is then not the laser's: raise time.duration.",
    ),
    "net_area": Diagnostic(
        "area",
        NOTICEABLE,
        "the vector potential ends at {:.0%} of its peak",
        "No laser makes that: write it as a vector_potential that ends at zero, or keep w = 0 out of its band.",
    ),
    "abruptness": Diagnostic(
        "abrupt",
        NOTICEABLE,
        "the pulse starts or ends at {:.0%} of its peak",
        "That jump has every frequency. Give a waveform an envelope that falls to zero, and leave out field.zero_ends.",
    ),
    "leakage": Diagnostic(
        "leakage",
        0.05,
        "cutting the response off at its ends makes {:.0%} of the emission by itself",
        "Leave out target.window, or if you have, lengthen time.duration: the band may hold no light.",
        beyond_whole="cutting the response off at its ends makes more than the whole emission by itself",
    ),
    "late_emission": Diagnostic(
        "late",
        0.2,
        "{:.0%} of the band's light comes after the pulse, from states that it has left excited",
        "The count then grows with time.duration. Set that to the time for which they stay coherent, or move the band.",
    ),
    "norm_loss": Diagnostic(
        "norm",
        0.2,
        "{:.0%} of the norm is absorbed",
        "If that much ionisation is unmeant, add or raise penalties.survival, or lower field.max_amplitude.",
    ),
    "forbidden_population": Diagnostic(
        "forbidden", 0.01, "up to {:.1%} of the population is in forbidden levels", "Raise penalties.forbidden."
    ),
    "edge_x": Diagnostic(
        "edge-x",
        1e-3,
        "a population of up to {:.1e} reaches the edge of the x grid",
        "Widen the grid, add an absorber, or forbid the high levels.",
    ),
    "edge_p": Diagnostic(
        "edge-p", 1e-3, "a population of up to {:.1e} reaches the edge of the p grid", "Use more grid points."
    ),
    "edge_l": Diagnostic(
        "edge-l",
        1e-2,
        "a population of up to {:.1e} reaches the last partial waves",
        "Raise system.l_max, or leave it out.",
    ),
    "edge_r": Diagnostic(
        "edge-r",
        1e-3,
        "a population of up to {:.1e} passes the absorber and is reflected",
        "Widen the absorber, or leave it out.",
    ),
    "top_level": Diagnostic(
        "levels", 1e-3, "a population of up to {:.1e} reaches the highest level that is kept", "Raise system.levels."
    ),
    "ringing": Diagnostic(
        "ringing",
        0.01,
        "the slope of the response at T by itself makes {:.1%} of the target term",
        "That is ringing, and no emission: leave out target.window, or raise penalties.boundary.",
        beyond_whole="the slope of the response at T by itself makes more than the whole target term",
    ),
}
# This one tests the outcome of the robustness test, which is no metric of the run.
MAX_LARGER_CHANGE = 0.05
LARGER = Diagnostic(
    "larger",
    MAX_LARGER_CHANGE,
    "a larger and finer model changes the target term by {:.0%}",
    "The pulse leans on a flaw of its model: enlarge the grid, and optimise again.",
    beyond_whole="a larger and finer model changes the target term by {:.2g} times its size",
    distrusts=True,
)


class Check(NamedTuple):
    """A `Check` is one diagnostic applied to all the results. Its arrays have an entry for each."""

    diagnostic: Diagnostic
    values: np.ndarray
    flagged: np.ndarray


def checks(columns: Columns) -> Iterator[Check]:
    """Yield a check for each metric that has a diagnostic, and then one for the larger model of `hgdist stress`."""
    size = sum(np.abs(columns[term]) for term in TERM_NAMES)
    is_dead = columns.get("dead", 0 * size) > 0  # That is all there is to say, since the rest is rounding.
    stress_change = np.abs(columns.get("larger_model", np.nan * size) - 1)
    given: dict[str, Any] = {}  # which results already have each label
    for name, diagnostic in DIAGNOSTICS.items():
        if name not in columns:
            continue
        values = columns[name] / np.where(size > 0, size, np.nan) if name == "J_error" else columns[name]
        flagged = values != "" if diagnostic.above is None else values > diagnostic.above
        if name == "J_error" and "accuracy" in columns:
            flagged &= ~(values <= columns["accuracy"])  # The user has asked for no more.
        if name.startswith("edge_") or name == "unchecked":
            # These only hint that the model may be too small. A test in a much larger model overrules them.
            flagged &= ~np.isfinite(stress_change)
        if name != "dead":
            flagged &= ~(is_dead | given.get(diagnostic.label, False))
        given[diagnostic.label] = flagged
        yield Check(diagnostic, values, flagged)
    yield Check(LARGER, stress_change, (stress_change > MAX_LARGER_CHANGE) & ~is_dead)


def assessments(columns: Columns) -> dict[str, np.ndarray]:
    """Return the columns `doubts`, with each result's labels joined by spaces, and `trusted`."""
    made = [check for check in checks(columns) if check.flagged.any()]
    rows = range(len(columns["energy"]))
    doubts = [" ".join(check.diagnostic.label for check in made if check.flagged[row]) for row in rows]
    failed = [check.flagged for check in made if check.diagnostic.distrusts]
    return {"doubts": np.array(doubts, object), "trusted": ~np.any([np.isnan(columns["energy"]), *failed], axis=0)}


def _as_columns(metrics: Mapping[str, Any]) -> Columns:
    return {
        name: np.array([np.nan if value is None else value], object if isinstance(value, str) else float)
        for name, value in metrics.items()
    }


def assessment(metrics: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metrics `doubts` and `trusted` from one result's terms and other metrics. None stands for NaN."""
    return {name: column.item() for name, column in assessments(_as_columns(metrics)).items()}


def warnings_of(metrics: Mapping[str, Any]) -> list[str]:
    """Return the warnings, with their remedies, for one result's terms and metrics. None stands for NaN."""
    return [
        f"{diagnostic.label}: {diagnostic.words(values[0])}"
        for diagnostic, values, is_flagged in checks(_as_columns(metrics))
        if is_flagged[0]
    ]
