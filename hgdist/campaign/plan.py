"""This module holds the internal view of a validated campaign: its scan points, their stages, and its runs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hgdist import limits
from hgdist.campaign import identity
from hgdist.campaign.build import Builder, accuracy_of
from hgdist.campaign.document import Document, Source, assigned, read_document, stage_documents, tidy
from hgdist.campaign.ensemble import whole_stage
from hgdist.campaign.overrides import overridden
from hgdist.campaign.readers import data_sheet
from hgdist.campaign.readers.controls import unit_of
from hgdist.campaign.readers.values import Context
from hgdist.campaign.scan import Scan
from hgdist.campaign.schema import Resolver, Stage, names_in_data_sheets
from hgdist.campaign.starts import Starts, read_starts
from hgdist.campaign.validation.misreadings import has_laboratory_units, misread_files, misread_numbers
from hgdist.campaign.validation.points import find_errors
from hgdist.errors import ErrorCollector, InputError, located, shown
from hgdist.lru_cache import LruCache
from hgdist.monitor import activity
from hgdist.physics.accuracy.refinement import accurate_start, holding
from hgdist.physics.accuracy.scouting import approximated
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.problem import Problem
from hgdist.reading.formulas import Scope
from hgdist.reading.quantities import usual_unit
from hgdist.reading.tables.source import TableFile


class Run(NamedTuple):
    """A `Run` names one run of a campaign. `Plan.input` makes its input on demand, so that long lists stay small."""

    id: str
    point: int
    start: int
    parent: str | None = None  # the run whose field this one perturbs, or polishes
    role: str = ""  # "scout" on the coarse model, "polish" for the refinement after that, or else ""


def _has(node: Any, path: tuple[str, ...]) -> bool:
    """Return whether there is a value at `path` within `node`."""
    if isinstance(node, list):
        node = {str(i): each for i, each in enumerate(node)}
    return not path or (isinstance(node, dict) and path[0] in node and _has(node[path[0]], path[1:]))


def _without_guess(tables: dict[str, Any]) -> dict[str, Any]:
    """Return a document or a stage without the guesses of its fields."""
    fields = [table for table in FIELD_KEYS if table in tables]
    return tables | {table: {key: value for key, value in tables[table].items() if key != "guess"} for table in fields}


def checked_for_guess(problem: Problem, stage: Stage) -> Problem:
    """Return the stage's problem with a step and a resolution that are accurate for its guess, where hgdist chooses."""
    if "step" in stage["time"] and not problem.system.resolution.follows_field:
        return problem
    with activity("choosing the step and the model"):
        return accurate_start(problem, lambda each: each.first_pulse, accuracy_of(stage, problem.system))[0]


class Plan:
    """A `Plan` is a campaign file with its overrides. Making one reads and validates the file.

    A campaign from Python gives its `source`, and `path` then only names it in messages.
    """

    # These errors belong to one run alone, so whatever meets them before that run leaves them to it.
    errors_of_runs: tuple[type[Exception], ...] = ()

    def __init__(self, path: Path, overrides: Mapping[str, Any], source: Source | None = None) -> None:
        document, self.text, self._about_text = source or read_document(path)
        self.path = path
        self.overrides = dict(overrides)
        folder = path.absolute().parent
        errors = ErrorCollector()
        self._resolver = Resolver(folder)
        self.builder = Builder()
        self._at_points: LruCache[list[Stage]] = LruCache(8)
        self._variants: LruCache[tuple[list[Stage], str]] = LruCache(8)
        self.revisions: dict[str, int] = {}  # of all the stages that have been resolved
        self._other_hashes: LruCache[str] = LruCache(64)
        for key, value in overrides.items():
            with errors.gather(f"--set {key}: "):
                document = overridden(document, key, value, folder)
        self.document = tidy(document, errors)
        self.name: str = self.document.get("name", path.stem)
        self.description: str = self.document.get("description", "")
        context = Context(Scope({}), folder, "")
        # Parameters that depend on scanned ones have no value yet. They are checked at each scan point.
        with suppress(InputError):
            context = context._replace(scope=Scope(self.document.get("parameters", {})))
        self.starts = Starts()
        with errors.gather():
            self.starts = read_starts(self.document.get("starts", {}), context)
        with errors.gather():
            self.scan = Scan(self.document.get("scan", {}), context)
            if self.count > limits.RUNS:
                raise InputError(f"the scan and the starts make {self.count:,} runs, and the limit is {limits.RUNS:,}.")
            self._validate(errors)
            if not errors.found:
                self._check_starts()
        with located(f"{path}: "):
            errors.raise_any()

    def _validate(self, errors: ErrorCollector) -> None:
        # A misread number causes other errors, which would only hide it.
        misread = misread_numbers(self.document, self.scan)
        errors.add(*misread or find_errors(self.document, self.scan, self._resolver, self.builder))
        errors.add(*misread_files(self.document, self.files))

    def for_launch(self) -> "Plan":
        """Return the plan that a launch which begins now should run."""
        return self

    @property
    def first_point(self) -> int:
        """The scan point that stands for the campaign in its description."""
        return 0

    @property
    def files(self) -> dict[tuple[str, Path], TableFile]:
        """This maps the key and path of each data file that has been read to its contents."""
        return self._resolver.files

    @property
    def reading_warnings(self) -> list[str]:
        """The warnings about how the file's text and its values were read."""
        return [*self._about_text, *(f"{key}: {warning}" for key, warning in self._resolver.warnings.items())]

    @property
    def count(self) -> int:
        """This is the number of runs that the scan and the starts make, before any halving or polishing."""
        return self.scan.size * self.starts.count * (1 + self.starts.generations)

    def first_documents(self) -> list[Document]:
        """Return the document of each stage at the first scan point."""
        return stage_documents(self.scan.document(self.document, 0))

    def controls_as_written(self) -> dict[str, str]:
        """Return the unit of each control that holds a quantity as it is written, and not a field or a frequency."""
        found = {}
        for document in self.first_documents():
            scope = Scope(document.get("parameters", {}))
            for name in sorted(names_in_data_sheets(document) & document.get("controls", {}).keys()):
                given = document["controls"][name]
                found[name] = data_sheet.written_unit(given) or usual_unit(data_sheet.shared_control(scope, given)[1])
            for entry in data_sheet.entries(document):
                if isinstance(entry.given, dict):
                    found[entry.control] = data_sheet.written_unit(entry.given) or entry.quantity.unit
        return found

    @property
    def control_units(self) -> dict[str, str]:
        """This maps each control's name to the unit that it is written in."""
        tables = [each.get("controls", {}) for each in self.first_documents()]
        return {name: unit_of(given) for table in tables for name, given in table.items()} | self.controls_as_written()

    @property
    def has_laboratory_units(self) -> bool:
        """Whether the duration, a field or a control is written in laboratory units, itself or through a parameter."""
        return any(map(has_laboratory_units, self.first_documents()))

    def _check_starts(self) -> None:
        """Raise an `InputError` if [starts] asks for something that only another kind of field allows."""
        first = self.stages(self.first_point)[0]
        if isinstance(self.starts.scout, str):
            for stage in self.stages(self.first_point):
                with located("starts.scout: "):
                    approximated(self.builder.problem(stage), self.starts.scout)
        has_free_field = bool({"filter", "penalty"} & {*first["field"], *first.get("field_y", ())})
        if has_free_field:
            return
        if self.starts.strength:
            raise InputError(
                "starts.strength: is for free fields. Here the random starts fill the controls' bounds. Remove it."
            )
        is_search = self.count > self.scan.size or self.starts.scout
        if is_search and not self.builder.problem(first).space.size:
            raise InputError(
                "starts: the pulse is fixed, so every start would be the same. Add a control or field.shaper, or "
                "remove [starts]."
            )

    def _resolved(self, document: Document) -> list[Stage]:
        """Return the document's resolved stages. Only the first keeps its guess."""
        stages = []
        errors = ErrorCollector()
        for index, each in enumerate(stage_documents(document)):
            if index:
                each = _without_guess(each)
            stage = whole_stage(self._resolver, each, errors)
            errors.raise_any()
            revisions = identity.revisions_of(stage["system"].get("approximation"), "gas" in stage, self.starts.scout)
            stages.append(stage | {"revisions": revisions})
            self.revisions |= revisions
        return stages

    def stages(self, point: int) -> list[Stage]:
        """Return the resolved stages at a scan point."""

        def resolve() -> list[Stage]:
            place = f"at {shown(self.scan.parameters(point), 200)}: " if self.scan.axes else ""
            with located(f"{self.path}: {place}"):
                return self._resolved(self.scan.document(self.document, point))

        return self._at_points.get(point, resolve)

    def base_stages(self) -> list[Stage]:
        """Return the stages outside the scan. A key that only the scan gives takes its first value there."""
        document = self.document
        for axis in self.scan.axes:
            if not _has(document, axis.path):
                document = assigned(document, axis.path, axis.values[0])
        with located(f"{self.path}: "):
            return self._resolved(document)

    def base_problem(self, *, checked: bool = True) -> Problem:
        """Return the last stage's problem outside the scan, with the first stage's guess.

        If `checked`, the step and the resolution that hgdist chooses are refined until they are accurate for that
        guess.
        """
        stages = self.base_stages()
        with located(f"{self.path}: "):
            problem = self.builder.problem(stages[-1])
            if len(stages) > 1:
                guess = self.builder.problem(stages[0]).first_pulse
                if "step" not in stages[-1]["time"]:
                    problem = holding(problem, guess)
                problem = problem.starting_from(guess)
            return checked_for_guess(problem, stages[-1]) if checked else problem

    def _variant(self, point: int, origin: str, role: str) -> tuple[list[Stage], str]:
        """Return the stages that a run of this origin and role goes through, and their hash.

        A perturbed field goes straight to the last stage. The guess stays only where it matters: start 0 begins with
        it, a scout derives its coarse model from it, and a polished run measures its gain against it.
        """

        def make() -> tuple[list[Stage], str]:
            stages = self.stages(point)
            if origin == "parent" and role != "polish":
                stages = stages[-1:]
            if role == "scout":
                stages = [stage | {"time": stage["time"] | {"scout": self.starts.scout}} for stage in stages]
            elif origin != "guess" and not role:
                stages = [_without_guess(stages[0]), *stages[1:]]
            return stages, identity.stages_digest(stages)

        return self._variants.get((point, origin, role), make)

    def _start(self, index: int, parent: str | None, role: str) -> tuple[str, dict[str, Any]]:
        """Return a start's origin ("guess", "random" or "parent"), and the start as the run's input holds it."""
        if role == "polish":
            return "parent", {"index": index, "parent": parent, "polish": True}
        if not index:
            return "guess", {}
        start: dict[str, Any] = {"index": index, "seed": self.starts.seed}
        if parent:
            return "parent", start | {"parent": parent}
        if self.starts.strength:
            start["strength"] = self.starts.strength
        return "random", start

    def run(self, point: int, start: int, parent: str | None = None, limit: int | None = None, role: str = "") -> Run:
        """Return the run of this scan point and start. `limit` can lower the last stage's iteration limit."""
        origin, start_input = self._start(start, parent, role)
        stages, stages_hash = self._variant(point, origin, role)
        max_iterations = identity.iteration_limit(stages)
        iterations = min(limit or max_iterations, max_iterations)
        return Run(identity.run_id(stages_hash, start_input, iterations), point, start, parent, role)

    def lineage(self, run: Run, earlier_limits: Sequence[int] = ()) -> str:
        """Return a run's lineage, or the one that it would have with other limits on the stages before the last."""
        origin, start = self._start(run.start, run.parent, run.role)
        stages, stages_hash = self._variant(run.point, origin, run.role)

        def with_other_limits() -> str:
            earlier = [identity.with_limit([stage], limit)[0] for stage, limit in zip(stages[:-1], earlier_limits)]
            return identity.stages_digest([*earlier, stages[-1]])

        if earlier_limits:
            stages_hash = self._other_hashes.get((stages_hash, *earlier_limits), with_other_limits)
        return identity.run_id(stages_hash, start, 0)[: identity.LINEAGE]

    def input(self, run: Run) -> dict[str, Any]:
        """Return a run's resolved input, which is its stages and its start."""
        origin, start = self._start(run.start, run.parent, run.role)
        stages, _ = self._variant(run.point, origin, run.role)
        return {"stages": identity.with_limit(stages, identity.limit_of(run.id)), "start": start}
