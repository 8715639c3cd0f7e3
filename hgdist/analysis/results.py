"""This module opens a results folder for Python scripts and notebooks."""

import atexit
import html
import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hgdist.analysis import stress, trust
from hgdist.analysis.metric_display import display_of, target_metrics
from hgdist.analysis.ranking import Ranking
from hgdist.analysis.run_result import RunResult
from hgdist.analysis.unfinished import Unfinished, best_unfinished, record_of, unfinished_runs
from hgdist.analysis.verify import Verdict, compare
from hgdist.campaign.build import Builder, pulse_of
from hgdist.campaign.loading import Campaign
from hgdist.campaign.python.function_plan import FunctionPlan
from hgdist.campaign.python.tables import as_written
from hgdist.engine.stress import collected, targets_of, trials_of
from hgdist.errors import InputError, expect, shown, suggest
from hgdist.monitor import monitored
from hgdist.notebook import Status
from hgdist.physics.accuracy.diagnostics import assessment
from hgdist.physics.accuracy.measures import numerical_errors
from hgdist.store.columns import parameter_columns
from hgdist.store.stress import write_stress
from hgdist.store.summary import build_copy
from hgdist.text import number_and_unit

if TYPE_CHECKING:
    import pandas
    import xarray


def _matches(scanned: Any, wanted: Any) -> bool:
    """Return whether a scanned value is the wanted one. Numbers may differ by 1e-5 relatively, and text by spaces."""
    if isinstance(scanned, int | float) and isinstance(wanted, int | float):
        return math.isclose(scanned, wanted, rel_tol=1e-5)
    if isinstance(scanned, str) and isinstance(wanted, str):
        first, second = number_and_unit(scanned), number_and_unit(wanted)
        if first and second and first[1] == second[1]:
            return _matches(first[0], second[0])
        return scanned.replace(" ", "") == wanted.replace(" ", "")
    return bool(scanned == wanted)


class Results:
    """A `Results` holds the runs that had finished when a folder was opened. `open_results` and `run` return one.

    `results[id]` gives a run by the start of its id, and `len(results)` counts them. A loop over the results gives
    the runs that did not fail, best first.

    Attributes:
        path: the results folder.
        name: the campaign's name.
        description: the campaign's description.
        scanned: the keys of the scan.
        complete: whether every run has finished.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        ranking = Ranking(path)
        # These are there if a campaign's function is at hand.
        self._plan: FunctionPlan | None = None
        self._builder: Builder | None = None
        self._ranking = ranking
        self.path: Path = ranking.folder.path
        self.name: str = ranking.about["name"]
        self.description: str = ranking.about["description"]
        self.scanned: list[str] = ranking.scanned
        self.complete: bool = ranking.complete

    def __len__(self) -> int:
        return self._ranking.count

    def __getitem__(self, identifier: str) -> RunResult:
        expect(identifier, str, "id", "the start of a run's id, as text; `results.table.index` lists them, best first")
        ranking = self._ranking
        if ranking.index_of(identifier) is None:
            matches = [each for each in unfinished_runs(ranking) if each.entry.id.startswith(identifier.lower())]
            if len(matches) == 1 and not any(each.startswith(identifier.lower()) for each in ranking.columns["run"]):
                return self._unfinished(matches[0])
        full_id = ranking.pick(identifier)
        index = ranking.index_of(full_id)
        if index is None:
            # The folder has this record, but the ranking does not: it may be left from an earlier campaign file.
            return RunResult(ranking.folder.read_finished(full_id), builder=self._builder)
        return RunResult(
            ranking.folder.read_finished(full_id),
            ranking.parameters(index),
            partial(ranking.first_stage, index),
            ranking.stressed.get(full_id),
            self._builder,
        )

    def _unfinished(self, unfinished: Unfinished) -> RunResult:
        return RunResult(record_of(self._ranking, unfinished, self._builder or Builder()), builder=self._builder)

    def __iter__(self) -> Iterator[RunResult]:
        """Iterate over the runs that did not fail, best first."""
        return (self[identifier] for identifier in self._ranking.columns["run"][: self._ranking.succeeded])

    @cached_property
    def table(self) -> "pandas.DataFrame":
        """The pandas table has one row for each run, indexed by id. The best comes first, and failed runs last.

        The column `doubts` holds the labels of each run's diagnostic warnings. Runs that are `trusted` rank first.
        """
        import pandas

        columns = dict(self._ranking.columns)
        index = pandas.Index(columns.pop("run"), name="id")
        scanned = parameter_columns(self._ranking.folder, columns["point"])
        leading = {name: columns[name] for name in ("start", "J", "status")}
        control_units = self._ranking.about["control_units"]
        if control_units:
            controls = [self._ranking.controls(row) for row in range(len(self))]
            for name in control_units:
                leading[f"controls.{name}"] = np.array([each.get(name, np.nan) for each in controls])
        return pandas.DataFrame(scanned | leading | columns, index)

    @cached_property
    def dataset(self) -> "xarray.Dataset":
        """The xarray dataset holds results.zarr, ready for `where`, `idxmax` and `groupby`. Its series are read lazily.

        If results.zarr is out of date, a temporary copy is built from the records.
        """
        import xarray

        path = self._ranking.folder.summary
        if not self._ranking.summary_is_current:
            scratch = tempfile.mkdtemp(prefix="hgdist-")
            atexit.register(shutil.rmtree, scratch, ignore_errors=True)
            path = Path(scratch, path.name)
            build_copy(self._ranking.folder, path)
        data = xarray.open_zarr(path)
        # xarray can neither index nor group by a lazy array, and cannot mask numpy's own type for text.
        metrics = {
            name: values.compute().astype(object) if values.dtype.kind in "OTU" else values.compute()
            for name, values in data.data_vars.items()
            if values.ndim == 1
        }
        data = data.assign({name: values.variable for name, values in metrics.items()})
        return data.assign_coords(run=data["run"].astype(object))

    @property
    def warnings(self) -> list[str]:
        """The campaign's diagnostic warnings, each of which says what is doubtful and what to change."""
        return trust.campaign_warnings(self._ranking)

    def best(self, parameters: Mapping[str, Any] | None = None, /, **named: Any) -> RunResult:
        """Return the trusted run with the highest J, among those with the given scanned values.

        If none of them is `trusted`, it is the one with the highest J. J compares fairly only within a scan point.

        Args:
            parameters: scanned values by their keys, written as in the scan: `best({"time.duration": 50})`.
            named: the same, for keys that are names: `best(alpha=0.1)`.
        """
        ranking = self._ranking
        wanted = {**(parameters or {}), **named}
        for name in wanted:
            if name not in self.scanned:
                raise InputError(f"{shown(name)} is not scanned in this campaign. {suggest(name, self.scanned)}")
            if self._plan:
                wanted[name] = self._plan.label_for(name, wanted[name])
            with suppress(InputError):
                wanted[name] = as_written(wanted[name], (name,))
        ranking.pick(None)  # This raises an error if no run has succeeded.
        for index in sorted(ranking.best_at_points):
            if all(_matches(ranking.parameters(index)[name], value) for name, value in wanted.items()):
                return self[ranking.value("run", index)]
        raise InputError(f"No finished run has {shown(wanted, 200)}. `best_per_point()` lists the scan points.")

    def best_so_far(self) -> RunResult:
        """Return what `best` does, unless a run that has not finished already has a better pulse.

        That run has the status "unfinished". Its pulse comes from its checkpoint. To beat a trusted run, it must pass
        the checks of its step and its model.
        """
        ranking = self._ranking
        unfinished = best_unfinished(ranking)
        # The response to an unfinished pulse takes a sweep, and so needs the problem.
        lacks_problem = ranking.about["from_function"] and self._builder is None
        if unfinished is None or (lacks_problem and ranking.succeeded):
            return self.best()
        run = self._unfinished(unfinished)
        has_trusted = ranking.succeeded and ranking.value("trusted", 0)
        if (
            has_trusted
            and not assessment(run.terms | numerical_errors(run.problem, pulse_of(run._record, run.problem)))["trusted"]
        ):
            return self.best()
        return run

    def _chosen(self, run: RunResult | str | None) -> RunResult:
        expect(run, RunResult | str | None, "run", "a run or its id")
        return self.best() if run is None else self[run if isinstance(run, str) else run.id]

    def verify(self, run: RunResult | str | None = None) -> Verdict:
        """Recompute a run with an independent propagator, as `hgdist verify` does.

        The result has `agrees`, `propagator`, its `J`, and the `difference` as a fraction of the size of J's terms.
        A run in the strong-field approximation is compared with the Schrödinger equation, if that is affordable.

        Args:
            run: a run or its id; by default the best.
        """
        status = Status("recomputing the run")
        with monitored(status.monitor):
            verdict = compare(self._chosen(run)).verdict
        status.end("The run has been recomputed.")
        return verdict

    def stress(self, run: RunResult | str | None = None) -> dict[str, Any]:
        """Try a run against a drifting laser and a larger model in this process, as `hgdist stress` does.

        The result has the keys of `hgdist stress --json`, and the `verdict` as a sentence. It is stored for the report.

        Args:
            run: a run or its id; by default the best.
        """
        chosen = self._chosen(run)
        ranking = self._ranking
        if chosen.id not in ranking.stressed:
            record = ranking.folder.read_finished(chosen.id)
            trials = trials_of(record)
            status = Status("")
            targets = []
            with monitored(status.monitor):
                for index, trial in enumerate(trials):
                    status.title = f"trial {index + 1} of {len(trials)}"
                    targets.append(targets_of(record, chosen.problem, trial))
            status.end(f"All {len(trials)} trials are made.")
            write_stress(ranking.folder, chosen.id, collected(record, trials, targets))
            self._ranking = ranking = Ranking(self.path)
            for name in ("table", "dataset"):
                vars(self).pop(name, None)
        found = ranking.stressed[chosen.id]
        return stress.as_plain(chosen.id, found) | {"verdict": stress.verdict(found)}

    def best_per_point(self) -> "pandas.DataFrame":
        """Return the rows of `table` for the best run at each scan point, in the scan's order."""
        return self.table.iloc[self._ranking.best_at_points]

    def _headline(self) -> str:
        ranking = self._ranking
        best = f", best J = {ranking.value('J', 0):.7g}" if ranking.succeeded else ""
        if ranking.succeeded and not ranking.value("trusted", 0):
            best += ", none trusted"
        return f"{ranking.progress}, {ranking.count - ranking.succeeded} failed{best}"

    def __repr__(self) -> str:
        return f"<Results {self.name!r}: {self._headline()}>"

    def _repr_html_(self) -> str:
        """Return the short table and the warnings that a notebook displays."""
        table = self.best_per_point() if self.scanned else self.table
        names = dict.fromkeys(["start", "J", *target_metrics(self._ranking), "fluence", "peak_field", "gain"])
        view = table[[*table.columns[: len(self.scanned)], *names, "status", "trusted", "doubts"]]
        if self._ranking.units == "lab":
            displays = [each for name in names if (each := display_of(name, "lab")).unit]
            view = view.assign(**{each.name: view[each.name] / each.size for each in displays})
            view = view.rename(columns={each.name: each.heading for each in displays})
        caption = "The best run at each scan point:" if self.scanned else "Best first:"
        warnings = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.name)}</b>: {self._headline()}. '
            f"{caption}</p>{view.to_html(max_rows=12, escape=True)}<ul>{warnings}</ul></div>"
        )


def open_results(path: str | os.PathLike[str], campaign: Campaign | None = None) -> Results:
    """Open the results of a campaign. That runs no code.

    Args:
        path: the folder that `run` wrote. It may be read-only, or in use by a running campaign.
        campaign: the one from `Campaign.from_function` that made them. Only what needs a run's `problem` needs it.
    """
    expect(campaign, Campaign | None, "campaign", "a Campaign")
    results = Results(path)
    if campaign is not None and isinstance(campaign._plan, FunctionPlan):
        results._plan = campaign._plan
        results._builder = Builder(campaign._plan.restorer())
    return results
