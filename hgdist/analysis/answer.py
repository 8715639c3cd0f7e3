"""This module says in one sentence what a campaign's best run achieves."""

from hgdist.analysis.ranking import Ranking
from hgdist.analysis.run_result import RunResult
from hgdist.physics.systems.strong_field.atom import about_approximation
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.reading import display
from hgdist.reading.units import size_of
from hgdist.text import significant

_OVER_MEMBERS = {
    "mean": "The yield is the mean over the ensemble, and the figures show the nominal pulse.",
    "worst": "The yield is that of the ensemble's worst member, and the figures show the nominal pulse.",
    "coherent": "This is for the coherent mean of the ensemble's responses.",
}


def _energies(low: float, high: float) -> str:
    return f"between {significant(low / size_of('eV'))} and {display.photon_energy(high)}"


def _achievement(run: RunResult, units: str) -> str:
    """Return what the pulse does, as the predicate of a sentence."""
    result = run._record["result"]
    target = run._outline.target
    if isinstance(target, PhotonTarget):
        where = _energies(*target.edges)
        if target.harmonic is not None:
            where = f"in harmonic {target.harmonic:g}, {where}"
        flatness = result["band_flatness"] if target.flat else None
        evenness = (
            f", with {display.percent(flatness)} as many in the weakest quarter as in the strongest" if flatness else ""
        )
        return f"gives {significant(result['photons'])} photons per atom {where}{evenness}"
    if isinstance(target, BurstTarget) and result["burst_duration"] is not None:
        satellite = result["satellite"]
        rest = f"whose strongest satellite has {display.percent(satellite)} of its intensity"
        return (
            f"makes a burst of {display.time(result['burst_duration'])}, {rest if satellite else 'with no satellite'}"
        )
    if (band := target.band_on(run._grid)) is None:
        return f"reaches a target term of {significant(run.terms['target'], 4)}, with J = {significant(run.J, 7)}"
    low, high = run.frequencies[band >= band.max() / 2][[0, -1]]
    where = _energies(low, high) if units == "lab" else "in the target's band"
    return (
        f"gives an emission of {significant(result['emission'])} atomic units {where}, with J = {significant(run.J, 7)}"
    )


def answer(ranking: Ranking, run: RunResult, units: str) -> str:
    """Return the sentences with which the report begins. `run` is the first in the ranking."""
    subject = "The pulse" if ranking.is_simulation and ranking.succeeded == 1 else "The best pulse"
    controls = ranking.written_controls(run.controls, digits=3)
    if 0 < len(controls) <= 2:
        subject += f", with {' and '.join(f'{name} = {value}' for name, value in controls.items())},"
    text = f"{subject} {_achievement(run, units)}."
    if combine := run._outline.combine:
        text += f" {_OVER_MEMBERS[combine]}"
    if run.status != "simulated" and (gain := ranking.value("gain", 0)) is not None:
        target = run._outline.target
        what = "light in the band" if isinstance(target, EmissionTarget) else "target term"
        if isinstance(target, BurstTarget) and target.weight is None:
            what = "score for brightness and isolation together"
        elif isinstance(target, PhotonTarget) and target.flat:
            what = "score for even light across the band"
        text += f" Its {what} is {significant(gain)} times that of the starting pulse."
        if gain < 1 and run._outline.has_ionisation_limit:
            text += " The starting pulse was not held to the limit on ionisation."
    if (ionisation := ranking.value("ionisation", 0)) is not None:
        text += f" It ionises {display.percent(ionisation)} of the atoms."
    if note := about_approximation(ranking.value("approximation", 0)):
        text += f" {note}"
    return display.typeset(text)
