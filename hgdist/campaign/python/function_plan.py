"""This module is the plan of a campaign whose problems a user's function makes.

The function is called once for each scan point, in the manager. The problem that it returns is hashed and pickled at
once, so a run's id and its result rest on the same state of the user's code and data.
"""

import inspect
import math
import pprint
import tempfile
import traceback
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hgdist.campaign.document import Document, Source, canonical_keys, key_path
from hgdist.campaign.identity import digest, revisions_of
from hgdist.campaign.plan import Plan, checked_for_guess
from hgdist.campaign.python.tables import as_written
from hgdist.campaign.readers import data_sheet
from hgdist.campaign.scan import scan_entries
from hgdist.campaign.schema import KEYS, Stage, unknown_key
from hgdist.campaign.validation.points import describe
from hgdist.errors import ErrorCollector, InputError, MisreadError, expect, located
from hgdist.monitor import Interrupted, activity, tick
from hgdist.optimize.methods import Settings
from hgdist.physics.degeneracy import check_numbering
from hgdist.physics.fields.free.form import Field
from hgdist.physics.fields.interface import FIELD_KEYS, FieldForm
from hgdist.physics.fields.pulses.form import Pulses
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import AnyAtom
from hgdist.reading.formulas import Scope
from hgdist.threads import one_thread
from hgdist.user_code.fingerprint import fingerprint
from hgdist.user_code.shipping import FunctionError, Shipped, pickled

# Beyond so many bytes, the pickled problems wait in a temporary file that has no name.
MAX_BYTES_IN_MEMORY = 2**28
MAX_LABEL_LENGTH = 200


def _label(value: Any, index: int) -> Any:
    """Return what the results show for a scanned value: the value itself if a file could hold it, and else a name."""
    with suppress(InputError):
        plain = as_written(value, ("scan",))
        if isinstance(plain, float) and not math.isfinite(plain):
            return str(plain)
        if isinstance(plain, str) or len(str(plain)) <= MAX_LABEL_LENGTH:
            return plain
    name = "None" if value is None else getattr(value, "__name__", "<lambda>")
    return f"{type(value).__name__} {index}" if name == "<lambda>" else str(name)


def _field_table(form: FieldForm) -> dict[str, Any]:
    """Return the little of a field's table that the engine reads without the problem."""
    if isinstance(form, Pulses):
        locked = {name: {"harmonic_of": each.harmonic_of} for name, each in form.pulses.items() if each.harmonic_of}
        return {"pulses": {name: locked.get(name, {}) for name in form.pulses}}
    if isinstance(form, Field):
        return {"filter" if form.penalty is None else "penalty": True}
    return {}


class _Made(NamedTuple):
    """A `_Made` is what the function has given at one scan point."""

    tables: Stage  # all but the optimiser's
    content: slice | FunctionError  # where the pickled problem lies in the file


class FunctionPlan(Plan):
    """A `FunctionPlan` has the tables [scan], [starts] and [optimizer], and a function for all the rest."""

    errors_of_runs = (Exception,)

    def __init__(self, function: Callable[..., Problem], tables: Mapping[str, Any]) -> None:
        self._function = function
        self._tables = tables
        self._made: dict[int, _Made] = {}
        self._points_by_digest: dict[str, int] = {}
        self._first: Problem | None = None
        self._launched: FunctionPlan | None = None
        self._pickles = tempfile.SpooledTemporaryFile(MAX_BYTES_IN_MEMORY)  # noqa: SIM115 (it lasts as long as the plan)
        weakref.finalize(self, self._pickles.close)
        # The function gets the scanned values as they were given, and the results show their labels.
        self._given: dict[tuple[str, ...], list[Any]] = {}
        scan = {}
        for key, values in scan_entries({str(key): each for key, each in tables["scan"].items()}):
            if isinstance(values, Mapping | str) or not np.iterable(values):
                scan[key] = as_written(values, ("scan", key))
            else:
                self._given[key_path(key)] = values = list(values)
                scan[key] = [_label(value, index) for index, value in enumerate(values)]
        document = as_written({key: each for key, each in tables.items() if key != "scan"}, ()) | {"scan": scan}
        name = getattr(function, "__name__", type(function).__name__).strip("<>")
        super().__init__(Path(name), {}, Source(canonical_keys(document), self._description(document), []))

    def _description(self, document: Document) -> str:
        """Return the text that the report shows in place of a campaign file. It is never run."""
        source = ""
        with suppress(OSError, TypeError):
            source = inspect.getsource(self._function) + "\n"
        note = "# A Python function makes this campaign's problems. Figures of states and levels need that function.\n"
        return note + source + pprint.pformat(document, width=110, compact=True, sort_dicts=False)

    def for_launch(self) -> "FunctionPlan":
        """Return a new plan with all its problems, from the user's code and data as they are now."""
        plan = FunctionPlan(self._function, self._tables)
        for point in range(plan.scan.size):
            with activity(f"making the problem of scan point {point + 1:,} of {plan.scan.size:,}"):
                tick()
                plan._at(point)
        self._launched = plan
        return plan

    def _validate(self, errors: ErrorCollector) -> None:
        errors.add(
            *(unknown_key("optimizer", key) for key in self.document["optimizer"] if key not in KEYS["optimizer"])
        )
        for axis in self.scan.axes:
            if axis.path[0] == "optimizer" and axis.path[1] not in KEYS["optimizer"]:
                errors.add(f"scan.{unknown_key('optimizer', axis.path[1])}")
            elif axis.path[0] not in ("parameters", "optimizer"):
                errors.add(f"scan.{axis.name}: is no argument of the function, and no key of the optimizer.")
        try:
            inspect.signature(self._function).bind(**self._arguments(0))
        except TypeError as error:
            errors.add(f"scan: does not fit the function's arguments, which get the scanned values by name: {error}.")
        errors.raise_any()
        for point in self.scan.sample():
            self._optimizer(point)
        Settings(**self._optimizer(self.first_point)).check(self._first_problem)

    def _arguments(self, point: int) -> dict[str, Any]:
        places = np.unravel_index(point, [len(axis.values) for axis in self.scan.axes]) if self.scan.axes else ()
        return {
            axis.name: self._given.get(axis.path, axis.values)[place]
            for axis, place in zip(self.scan.axes, places)
            if axis.path[0] == "parameters"
        }

    def label_for(self, name: str, value: Any) -> Any:
        """Return the label of a scanned object, or the value itself if it is none of the scan's."""
        given = self._given.get(key_path(name), ())
        return next((_label(each, index) for index, each in enumerate(given) if each is value), value)

    def _optimizer(self, point: int) -> dict[str, Any]:
        return self._resolver.table("optimizer", self.scan.document(self.document, point), Scope({}))

    def _place(self, point: int) -> str:
        return f"at {describe(self.scan.parameters(point))}: " if self.scan.axes else ""

    def _call(self, point: int) -> Problem:
        with one_thread():
            problem = self._function(**self._arguments(point))
        expect(problem, Problem, "its result", "a Problem")
        return problem

    def _make(self, point: int) -> _Made:
        try:
            problem = self._call(point)
        except Interrupted:
            raise
        except MisreadError as error:
            raise MisreadError(*(self._place(point) + each for each in error.problems)) from None
        except Exception as error:  # It fails the runs of this scan point, and of no other.
            message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            failure = FunctionError(message, traceback.format_exc())
            failure.__cause__ = error
            table = {"digest": digest([message, self.scan.parameters(point)])}
            return _Made(
                {"python": table, "time": {}, "field": {}, "revisions": revisions_of(None, False, False)}, failure
            )
        with located(self._place(point)):
            check_numbering((self._first or problem).member, problem.member, "another scan point")
            identifier = fingerprint(problem)
            content = pickled(problem)
        start = self._pickles.seek(0, 2)
        self._pickles.write(content)
        self._first = self._first or problem
        self._points_by_digest[identifier] = point
        python = {"digest": identifier, "members": problem.effective_ensemble.spreads.member_count}
        time = {"duration": float(problem.duration)} | ({"step": problem.grid.step} if problem.has_own_step else {})
        fields = dict(zip(FIELD_KEYS, map(_field_table, problem.fields)))
        revisions = revisions_of(getattr(problem.system, "approximation", None), bool(problem.gas), self.starts.scout)
        return _Made(
            {"python": python, "time": time, **fields, "revisions": revisions}, slice(start, start + len(content))
        )

    def _at(self, point: int) -> _Made:
        if point not in self._made:
            self._made[point] = self._make(point)
            self.revisions |= self._made[point].tables["revisions"]
        return self._made[point]

    @property
    def first_point(self) -> int:
        """The first scan point at which the function gives a problem. If there is none, its error is raised."""
        for point in range(self.scan.size):
            if isinstance(self._at(point).content, slice):
                return point
        failure = self._at(0).content
        assert isinstance(failure, FunctionError)
        if isinstance(failure.__cause__, InputError) or not failure.__cause__:
            raise InputError(self._place(0) + failure.message)
        raise failure.__cause__

    @property
    def _first_problem(self) -> Problem:
        assert self._first
        return self._first

    def _shipped(self, point: int) -> Shipped:
        tables, content = self._at(point)
        table = Shipped(tables["python"])
        if isinstance(content, slice):
            self._pickles.seek(content.start)
            table.content = self._pickles.read(content.stop - content.start)
        else:
            table.content = content
        return table

    def stages(self, point: int) -> list[Stage]:
        def make() -> list[Stage]:
            return [self._at(point).tables | {"python": self._shipped(point), "optimizer": self._optimizer(point)}]

        return self._at_points.get(point, make)

    def restorer(self) -> Callable[[dict[str, Any]], Shipped]:
        """Return the `restore` of a `Builder`. It knows the problems of the last launch, and those of the code now."""
        launched = self._launched

        def restore(table: dict[str, Any]) -> Shipped:
            if launched and table.get("digest") in launched._points_by_digest:
                return launched._restored(table)
            return FunctionPlan(self._function, self._tables)._restored(table)

        return restore

    def _restored(self, table: dict[str, Any]) -> Shipped:
        """Return a stored stage's table "python" with its problem, or raise an `InputError` if this plan lacks it."""
        if table.get("digest") in self._points_by_digest:
            return self._shipped(self._points_by_digest[table["digest"]])
        for point in range(self.scan.size):
            if "parameters" in table:
                if table["parameters"] == self.scan.parameters(point):
                    return self._shipped(point)
            elif table["digest"] == self._at(point).tables["python"]["digest"]:
                return self._shipped(point)
        raise InputError(
            f"{self.path}: makes no problem that is this run's. Its code, its data or Python's version has changed "
            "since the run. Go back to those, or run the campaign again."
        )

    def base_problem(self, *, checked: bool = True) -> Problem:
        """Return what the function now gives at the first scan point."""
        problem = self._call(self.first_point)
        return checked_for_guess(problem, self.stages(self.first_point)[0]) if checked else problem

    def first_documents(self) -> list[Document]:
        return []

    def controls_as_written(self) -> dict[str, str]:
        """Return the usual unit of each control that stands for a number of a data sheet."""
        names = self._first_problem.first_pulse.controls or {}
        keys = {name: name.rpartition(".")[2] for name in names if "." in name}
        known = data_sheet.QUANTITIES | data_sheet.GAS_QUANTITIES
        return {name: known[key].unit for name, key in keys.items() if key in known}

    @property
    def control_units(self) -> dict[str, str]:
        problem = self._first_problem
        has_shaper = any(getattr(form, "shaper", None) for form in problem.fields)
        names = () if has_shaper else problem.first_pulse.controls or ()
        return dict.fromkeys(names, "") | self.controls_as_written()

    @property
    def has_laboratory_units(self) -> bool:
        problem = self._first_problem
        return isinstance(problem.system, AnyAtom) or any(isinstance(form, Pulses) for form in problem.fields)
