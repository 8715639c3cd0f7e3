"""This module ranks a folder's finished runs by trust and by J. It avoids pandas and xarray, which load slowly."""

import json
import math
import os
from functools import cached_property
from typing import Any

import numpy as np

from hgdist.campaign.identity import is_outdated
from hgdist.errors import InputError
from hgdist.physics.terms import TERM_NAMES
from hgdist.reading import display
from hgdist.reading.units import in_unit
from hgdist.store.columns import collect, ranked
from hgdist.store.folder import Folder
from hgdist.store.metrics import METRICS
from hgdist.store.record_index import finished_runs
from hgdist.store.stress import read_stress, with_stress
from hgdist.store.summary import current_columns
from hgdist.text import significant

_ROW_METRICS = [name for name in METRICS if name not in ("controls", *TERM_NAMES)]


class Ranking:
    """A `Ranking` holds the metrics of a folder's finished runs, best first. It writes nothing to the folder.

    Attributes:
        about: the campaign's name, description and other entries in campaign.json.
        points: the scanned values of each scan point, by key. `scanned` lists the keys.
        columns: an array for each metric, with a row for each finished run. The trusted runs come first, by J, then
            the others, and last the failed ones.
        count: the number of finished runs, of which `succeeded` did not fail. `planned` counts unfinished ones too.
        standing_in: how many of the rows are shorter records that stand for unfinished runs.
        damaged: a message for each record that could not be read.
        stressed: the results of the robustness test `hgdist stress`, by run id.
        summary_is_current: whether results.zarr is up to date. If it is not, the columns come from the records.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = Folder(path)
        if self.folder.path.name == self.folder.summary.name:
            self.folder = Folder(self.folder.path.parent)
        self.about, self.points, entries = self.folder.manifest
        self.damaged: list[str] = []
        columns = current_columns(self.folder)
        self.summary_is_current = columns is not None
        if columns is None:
            finished, rows, self.damaged = finished_runs(self.folder)
            columns = collect(finished, rows)
        self.stressed = read_stress(self.folder)
        columns = with_stress(columns, self.stressed)
        order = ranked(columns)
        self.columns = {name: values[order] for name, values in columns.items()}
        self.count = len(order)
        self.planned = len(entries)
        self.standing_in = len(set(self.about["stand_ins"].values()).intersection(columns["run"]))
        self.succeeded = int(np.sum(columns["status"] != "failed"))
        self.scanned = list(self.points[0])

    @property
    def complete(self) -> bool:
        """Whether every planned run has finished, and no search will add more."""
        return self.count - self.standing_in == self.planned and not self.about["searching"]

    @property
    def is_outdated(self) -> bool:
        """Whether another revision of the physics has computed the runs, so that a launch would begin anew."""
        return is_outdated(self.about["revisions"])

    @property
    def units(self) -> str:
        """The units that the campaign is written in: "lab" or "atomic"."""
        return "lab" if self.about["laboratory_units"] else "atomic"

    def has(self, name: str) -> bool:
        """Return whether any run has a value of this metric."""
        return bool(np.isfinite(self.columns[name]).any())

    @property
    def is_simulation(self) -> bool:
        """Whether every run that has a field only simulated a fixed pulse."""
        return bool(np.all(self.columns["status"][: self.succeeded] == "simulated"))

    @property
    def progress(self) -> str:
        """How many of the runs have finished, in words."""
        text = f"{self.count - self.standing_in} of {self.planned} runs finished"
        return f"{text} (and {self.standing_in} with a lower iteration limit)" if self.standing_in else text

    @cached_property
    def best_at_points(self) -> np.ndarray:
        """The row of the best run at each scan point that has one, in the scan's order."""
        return np.unique(self.columns["point"][: self.succeeded], return_index=True)[1]

    @cached_property
    def _rows_by_id(self) -> dict[str, int]:
        return {identifier: index for index, identifier in enumerate(self.columns["run"])}

    def index_of(self, identifier: str) -> int | None:
        """Return the row of the run with this full id, or None if it is not in the ranking."""
        return self._rows_by_id.get(identifier)

    def pick(self, prefix: str | None) -> str:
        """Return the run id that begins with `prefix`, or with None the id of the best run."""
        if prefix is not None:
            return prefix if prefix in self._rows_by_id else self.folder.find(prefix)
        if not self.succeeded:
            raise InputError(f"{self.folder.path}: no run has finished with a field yet. `hgdist status` says why.")
        return str(self.columns["run"][0])

    def value(self, name: str, index: int) -> Any:
        """Return one metric of one row as a plain value for JSON. A number that is not finite becomes None."""
        value = self.columns[name][index]
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def parameters(self, index: int) -> dict[str, Any]:
        """Return the scanned values of a row, by key."""
        return self.points[self.columns["point"][index]]

    def controls(self, index: int) -> dict[str, float]:
        """Return the controls of a row by name, in atomic units. A free field has none."""
        return json.loads(self.columns["controls"][index] or "{}")

    def written_controls(self, controls: dict[str, float], digits: int = 5) -> dict[str, str]:
        """Return the controls as text, each in the unit that the campaign file gives it in."""
        units = self.about["control_units"]

        def written(name: str, value: float) -> str:
            if name in self.about["controls_as_written"]:
                return display.as_written(value, units[name], digits)
            return f"{significant(in_unit(value, units[name] or 'au'), digits)} {units[name]}".strip()

        return {name: written(name, value) for name, value in controls.items() if name in units}

    def first_stage(self, index: int) -> dict[str, Any] | None:
        """Return the first stage of the run from the guess at this row's scan point, or None if it is unfinished."""
        same_point = self.columns["point"] == self.columns["point"][index]
        found = np.flatnonzero(same_point & (self.columns["start"] == 0))
        if not len(found):
            return None
        record = self.folder.read(self.columns["run"][found[0]])
        return record["input"]["stages"][0]

    def row(self, index: int) -> dict[str, Any]:
        """Return the summary of one run as plain data for JSON."""

        def values(*names: str) -> dict[str, Any]:
            return {name: self.value(name, index) for name in names}

        return {
            "id": self.value("run", index),
            **values("status"),
            "parameters": self.parameters(index),
            **values("start", "J"),
            "controls": self.controls(index),
            "terms": values(*TERM_NAMES),
            **values(*_ROW_METRICS),
        }
