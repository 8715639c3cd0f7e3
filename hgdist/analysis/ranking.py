"""The finished runs of a folder, best first. This needs numpy alone, so the commands stay quick."""

import json
import math
import os
from functools import cached_property
from typing import Any

import numpy as np

from hgdist.errors import InputError
from hgdist.physics.terms import TERM_NAMES
from hgdist.reading.units import in_unit
from hgdist.store.columns import collect
from hgdist.store.folder import Folder
from hgdist.store.record_index import finished_runs
from hgdist.store.stress import kept_in_larger_model, read_stress
from hgdist.store.summary import current_columns

_IN_ROW = (
    "method",
    "propagations",
    "emission",
    "fluence",
    "peak_field",
    "gain",
    "peak_intensity",
    "pulse_duration",
    "contrast",
    "ionisation",
    "J_unseen",
)


class Ranking:
    """`columns` are sorted by J, with failed runs last. Nothing is written to the folder."""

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
        order = np.argsort(-columns["J"], kind="stable")
        self.columns = {name: values[order] for name, values in columns.items()}
        self.stressed = read_stress(self.folder)
        self.columns["larger_model"] = np.array(
            [kept_in_larger_model(self.stressed.get(run)) for run in self.columns["run"]], float
        )
        self.count, self.planned = len(order), len(entries)
        self.succeeded = int(np.sum(columns["status"] != "failed"))
        self.scanned = list(self.points[0])

    @property
    def complete(self) -> bool:
        return self.count == self.planned and not self.about["searching"]

    @cached_property
    def best_at_points(self) -> np.ndarray:
        """The row of the best run at each scan point that has one, in the scan's order."""
        return np.unique(self.columns["point"][: self.succeeded], return_index=True)[1]

    @cached_property
    def _rows_by_id(self) -> dict[str, int]:
        return {identifier: index for index, identifier in enumerate(self.columns["run"])}

    def index_of(self, identifier: str) -> int | None:
        return self._rows_by_id.get(identifier)

    def pick(self, prefix: str | None) -> str:
        """The id that begins with `prefix`; by default that of the best run."""
        if prefix is not None:
            return prefix if prefix in self._rows_by_id else self.folder.find(prefix)
        if not self.succeeded:
            raise InputError(f"{self.folder.path}: no run has finished with a field yet. `hgdist status` says why.")
        return str(self.columns["run"][0])

    def value(self, name: str, index: int) -> Any:
        """As JSON can hold it: None for what does not apply."""
        value = self.columns[name][index]
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def parameters(self, index: int) -> dict[str, Any]:
        return self.points[self.columns["point"][index]]

    def controls(self, index: int) -> dict[str, float]:
        return json.loads(self.columns["controls"][index] or "{}")

    def written_controls(self, index: int) -> dict[str, str]:
        """A waveform's, each in the unit that the campaign file gives it in."""
        units = self.about.get("control_units", {})
        return {
            name: f"{in_unit(value, units[name] or 'au'):.5g} {units[name]}".strip()
            for name, value in self.controls(index).items()
            if name in units
        }

    def first_stage(self, index: int) -> dict[str, Any] | None:
        """Of the run from the guess at the same scan point, if that has finished."""
        found = np.flatnonzero((self.columns["point"] == self.columns["point"][index]) & (self.columns["start"] == 0))
        return self.folder.read(self.columns["run"][found[0]])["input"]["stages"][0] if len(found) else None

    def row(self, index: int) -> dict[str, Any]:
        def values(*names: str) -> dict[str, Any]:
            return {name: self.value(name, index) for name in names}

        return {
            "id": self.value("run", index),
            **values("status"),
            "parameters": self.parameters(index),
            **values("start", "J"),
            "controls": self.controls(index),
            "terms": values(*TERM_NAMES),
            **values("iterations", "evaluations", "seconds", "J_error", "message", *_IN_ROW),
        }
