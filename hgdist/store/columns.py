"""The figures of all finished runs, as columns."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from hgdist.store.folder import Entry, Folder

Columns = dict[str, np.ndarray]

TEXTS = {
    "status": "how the run ended",
    "message": "why, where the status does not say",
    "method": "the optimiser of each stage",
}
COUNTS = {
    "point": "index of the scan point",
    "start": "0 for the guess, else the number of the random start",
    "iterations": "iterations",
    "evaluations": "fields tried",
    "propagations": "forward and backward sweeps",
    "steps": "time steps",
    "history_length": "entries in the history",
}
NUMBERS = {
    "J": "the functional",
    **{term: f"the {term} term of J" for term in ("target", "energy", "forbidden", "boundary", "survival")},
    "J_error": "change in J with half the step",
    "seconds": "time spent optimising",
    "emission": "the target term with its filter scaled to height 1",
    "fluence": "integral of the squared field",
    "peak_field": "largest absolute field",
    "gain": "the target term over that of the guess",
    "guess_target": "the target term of the guess",
    "norm_loss": "1 minus the final squared norm",
    "forbidden_population": "largest population above max_level",
    "edge_x": "largest population at the edge of the position grid",
    "edge_p": "largest population at the edge of the momentum grid",
    "end_slope": "slope of the response at the final time",
    "ringing": "share of the target term that this slope makes",
    "duration": "duration of the pulse",
}
FIGURES = TEXTS | COUNTS | NUMBERS
# The other names in results.zarr, which a scanned parameter must not take.
_TAKEN = {
    *FIGURES,
    *("run", "id", "iteration", "sample", "mode", "time", "frequency", "field", "field_spectrum", "response"),
    *("response_spectrum", "history", "history_propagations", "history_stage", "doubts"),
}


def collect(results: Iterable[tuple[Entry, dict[str, Any]]]) -> Columns:
    lists: dict[str, list[Any]] = {name: [] for name in ("run", *FIGURES)}
    for entry, result in results:
        known = result | {"run": entry.id, "point": entry.point, "start": entry.start}
        for name, values in lists.items():
            values.append(known.get(name, "" if name in TEXTS else 0 if name in COUNTS else None))
    columns = {
        name: np.array(values, dtype=float if name in NUMBERS else np.int64 if name in COUNTS else object)
        for name, values in lists.items()
    }
    guesses = np.full(columns["point"].max(initial=0) + 1, np.nan)
    from_guess = columns["start"] == 0
    guesses[columns["point"][from_guess]] = columns["guess_target"][from_guess]
    columns["guess_target"] = guesses[columns["point"]]
    # A guess that achieves nothing has a target term made of rounding.
    measurable = columns["guess_target"] > 1e-20 * np.abs(columns["target"])
    columns["gain"] = columns["target"] / np.where(measurable, columns["guess_target"], np.nan)
    return columns


def column_names(parameters: Iterable[str]) -> dict[str, str]:
    """The column of each scanned parameter. Letter case may be all that differs, and some disks ignore it."""
    taken, names = {name.lower() for name in _TAKEN}, {}
    for parameter in parameters:
        name = parameter
        while name.lower() in taken or name.startswith("__") or name == "zarr.json":
            name = "parameter_" + name
        taken.add(name.lower())
        names[parameter] = name
    return names


def parameter_columns(folder: Folder, points: np.ndarray) -> Columns:
    """The scanned values of the runs at `points`: as numbers where all are numbers, and else as text."""
    scanned, columns = folder.manifest.points, {}
    for parameter, name in column_names(scanned[0]).items():
        values = [point[parameter] for point in scanned]
        if all(isinstance(value, int | float) for value in values):
            column = np.array(values)
            columns[name] = (column.astype(float) if column.dtype == object else column)[points]
        else:
            columns[name] = np.array([each if isinstance(each, str) else json.dumps(each) for each in values], object)[
                points
            ]
    return columns
