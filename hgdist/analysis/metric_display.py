"""This module says which metrics a campaign's target is about, and how each is shown in tables and on axes."""

from typing import NamedTuple

import numpy as np

from hgdist.analysis.ranking import Ranking
from hgdist.reading.units import size_of
from hgdist.store.metrics import METRICS
from hgdist.text import significant

_LABORATORY_UNITS = {
    "fluence": "J/cm^2",
    "peak_field": "GV/m",
    "pulse_duration": "fs",
    "duration": "fs",
    "burst_duration": "as",
    "cut_off": "eV",
    "carrier": "eV",
    "resolved_up_to": "eV",
}
_PERCENTAGES = ("satellite", "ionisation", "highest_ionisation")


class Display(NamedTuple):
    """A `Display` is how one metric is shown."""

    name: str
    unit: str = ""
    size: float = 1.0  # of the unit, by which the stored value is divided
    format: str | None = None  # None gives three digits

    @property
    def heading(self) -> str:
        """The metric's name with its unit."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def text(self, value: float | str | None) -> str:
        """Return a stored value as a table shows it."""
        if value is None:
            return "-"
        return significant(float(value) / self.size) if self.format is None else format(value, self.format)


def display_of(name: str, units: str) -> Display:
    """Return how a metric is shown in "lab" or "atomic" units."""
    if name in _PERCENTAGES:
        return Display(name, "%", 0.01)
    if name == "peak_intensity":
        return Display(name, "W/cm^2")
    if name in _LABORATORY_UNITS and units == "lab":
        return Display(name, _LABORATORY_UNITS[name], size_of(_LABORATORY_UNITS[name]))
    if name in ("photons", "burst_duration"):
        return Display(name)
    return Display(name, format=METRICS[name].format)


def is_same(ranking: Ranking, first: str, second: str) -> bool:
    """Return whether two metrics are equal for every run, up to a common factor."""
    one, other = (ranking.columns[name][: ranking.succeeded] for name in (first, second))
    return bool(np.allclose(one * other[0], other * one[0], rtol=1e-9, atol=0))


def target_metrics(ranking: Ranking) -> list[str]:
    """Return the metrics that show what a run achieves, with the most telling one first."""
    if ranking.has("photons"):
        is_flat = not np.allclose(ranking.columns["photons"], ranking.columns["emission"], 1e-9, 0, equal_nan=True)
        return ["photons", "band_flatness"] if is_flat else ["photons"]
    if ranking.has("burst_duration"):
        return ["burst_duration", "satellite", "emission"]
    return ["emission" if ranking.has("emission") else "target"]
