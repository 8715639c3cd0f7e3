"""This module says in words what a campaign's best run achieves, and what limits the yield of a gas."""

import math
from typing import Any

from hgdist.analysis.ranking import Ranking
from hgdist.analysis.run_result import RunResult
from hgdist.analysis.trust import headline
from hgdist.physics.systems.atom_resolution import DEFAULT_ACCURACY
from hgdist.physics.systems.strong_field.atom import about_approximation
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.reading import display
from hgdist.reading.units import size_of
from hgdist.text import significant

_OVER_MEMBERS = {
    "mean": "The yield is the mean over the ensemble, and the figures show the nominal pulse.",
    "worst": "The yield is that of the ensemble's worst member, and the figures show the nominal pulse.",
    "coherent": "This is for the coherent mean of the ensemble's responses.",
}


# A gas is limited by absorption if it gives this fraction of what an endless one with matched phases would.
ABSORPTION_LIMITED = 0.5
NOTICEABLE_DEFOCUSING = 0.05
ABOUT_GAS = (
    "Absolute yields are those of a model with one active electron for each orbital, in a perfect Gaussian beam. They "
    "are counted at the exit of the gas, before any filter."
)


def _about_mismatch(result: dict[str, Any]) -> str:
    # At its peak a pulse has made about half of its plasma.
    if result["plasma"] / 2 > result["critical_ionisation"]:
        critical = display.percent(max(result["critical_ionisation"], 0))
        return f"By the pulse's peak the ionisation passes the critical {critical}, beyond which no pressure can match."
    if result["phase_mismatch"] > 0:
        return "The neutral gas, together with any fall of the intensity along it, outweighs the plasma and the focus."
    return "The focus and the plasma outweigh the dispersion of the neutral gas."


def limit_of_yield(result: dict[str, Any]) -> str:
    """Return what limits the light of a gas, from a run's metrics, or nothing if it has no such light.

    The judgement rests on the formula of Constant et al., Phys. Rev. Lett. 82 (1999) 1668, for a uniform gas.
    """
    if not (result.get("absorption_length") and result.get("coherence_length")):
        return ""
    absorption, coherence, length = (result[f"{name}_length"] for name in ("absorption", "coherence", "gas"))
    left = math.exp(-length / (2 * absorption))
    if_matched = math.expm1(-length / (2 * absorption)) ** 2
    reached = if_matched + 4 * left * math.sin(math.pi * length / (2 * coherence)) ** 2
    reached /= 1 + (2 * math.pi * absorption / coherence) ** 2
    if reached >= ABSORPTION_LIMITED:
        text = "The yield is limited by absorption in the gas, so more gas would gain little."
    elif coherence < length or reached / if_matched < if_matched:
        text = f"The yield is limited by phase mismatch. {_about_mismatch(result)}"
    else:
        text = (
            "The yield is limited by the amount of gas, so a longer gas may give more. A higher pressure also changes "
            "the phase matching, so it may give more or less."
        )
    text += (
        f" The gas is {significant(length / absorption, 2)} absorption lengths long, and the coherence length on the "
        f"axis is {significant(coherence / absorption, 2)} absorption lengths. By the formula of Constant et al., "
        f"that gives {display.percent(reached)} of what absorption would allow."
    )
    if (result.get("accuracy") or 0) > DEFAULT_ACCURACY:
        text += " At this coarse time.accuracy, the coherence length may be off by a factor of 2."
    if (result["defocusing"] or 0) > NOTICEABLE_DEFOCUSING:
        text += f" At the exit, the laser's intensity is {display.percent(result['defocusing'])} lower than in vacuum."
    if "emission" in result and result["emission"] is None:
        light = "all the light" if result.get("below_threshold") else "all the light above the ionisation energy"
        text += f" The target has no band, so these figures are for {light}."
    if "max_ionisation" in (result.get("binding") or ""):
        text += " The limit on ionisation keeps the atoms from emitting more."
    return text


def gas_facts(result: dict[str, Any]) -> dict[str, str]:
    """Return as text by label the settings of a gas and the figures of its light, from a run's metrics."""
    entries = (
        ("pressure", "pressure", "mbar"),
        ("length", "gas_length", "mm"),
        ("middle, behind the focus", "gas_position", "mm"),
        ("waist", "waist", "um"),
        ("laser's energy", "pulse_energy", "uJ"),
        ("photons in a shot, whole beam", "beam_photons", ""),
        ("those within the aperture", "aperture_photons", ""),
        ("conversion efficiency", "efficiency", ""),
        ("divergence (half-angle)", "divergence", "mrad"),
        ("absorption length", "absorption_length", "mm"),
        ("coherence length", "coherence_length", "mm"),
    )
    return {
        label: display.as_written(result[name], unit) for label, name, unit in entries if result.get(name) is not None
    }


def _energies(low: float, high: float) -> str:
    return f"between {significant(low / size_of('eV'))} and {display.photon_energy(high)}"


def _achievement(run: RunResult, units: str) -> str:
    """Return what the pulse does, as the predicate of a sentence."""
    result = run._record["result"]
    target = run._outline.target
    if isinstance(target, PhotonTarget):
        where = _energies(*target.edges) if units == "lab" else "in the target's band"
        if target.harmonic is not None:
            where = f"in harmonic {target.harmonic:g}, {where}"
        flatness = result["band_flatness"] if target.flat else None
        evenness = (
            f", with {display.percent(flatness)} as many in the weakest quarter as in the strongest" if flatness else ""
        )
        counted = "per atom" if run._gas is None else run._counted
        return f"gives {significant(result['photons'])} photons {counted} {where}{evenness}"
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


def _what_the_gain_compares(ranking: Ranking) -> str:
    """Return the quantity whose ratio is the best run's gain. For some targets that is not the light itself."""
    emission = ranking.value("emission", 0)
    photons = ranking.value("photons", 0)
    if emission is None:
        return "target term"
    if ranking.value("burst_duration", 0) is not None:
        return "score for a bright and isolated burst"
    if photons is not None and not math.isclose(photons, emission, rel_tol=1e-6):
        return "score for even light across the band"
    return "light in the band"


def about_gain(ranking: Ranking, whose: str) -> str:
    """Return a sentence on what the best run has gained over the starting pulse, or nothing for a simulation."""
    if (
        ranking.value("status", 0) == "simulated"
        or ranking.value("dead", 0)
        or (gain := ranking.value("gain", 0)) is None
    ):
        return ""
    text = f"{whose} {_what_the_gain_compares(ranking)} is {significant(gain)} times that of the starting pulse."
    if gain < 1 and ranking.has("highest_ionisation"):
        text += " The starting pulse was not held to the limit on ionisation."
    return text


def answer(ranking: Ranking, run: RunResult, units: str) -> str:
    """Return the sentences with which the report begins. `run` is the first in the ranking."""
    if ranking.value("dead", 0):
        return headline(ranking)
    subject = "The pulse" if ranking.is_simulation and ranking.succeeded == 1 else "The best pulse"
    controls = ranking.written_controls(run.controls, digits=3)
    if 0 < len(controls) <= 2:
        subject += f", with {' and '.join(f'{name} = {value}' for name, value in controls.items())},"
    text = f"{headline(ranking)} {subject} {_achievement(run, units)}.".strip()
    if combine := run._outline.combine:
        text += f" {_OVER_MEMBERS[combine]}"
    if gain := about_gain(ranking, "Its"):
        text += f" {gain}"
    if (ionisation := ranking.value("ionisation", 0)) is not None:
        where = "" if run._gas is None else " where it is strongest"
        text += f" It ionises {display.percent(ionisation)} of the atoms{where}."
    if note := about_approximation(ranking.value("approximation", 0)):
        text += f" {note}"
    return display.typeset(text)
