"""A validated campaign from the inside: its scan points, their stages, and its runs."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hgdist import limits
from hgdist.campaign import identity
from hgdist.campaign.build import Builder, accuracy_of
from hgdist.campaign.document import Document, assigned, read_document, stage_documents, tidy
from hgdist.campaign.ensemble import whole_stage
from hgdist.campaign.overrides import overridden
from hgdist.campaign.readers.controls import unit_of
from hgdist.campaign.readers.values import Context
from hgdist.campaign.scan import Scan
from hgdist.campaign.schema import Resolver, Stage
from hgdist.campaign.starts import Starts, read_starts
from hgdist.campaign.validation import find_problems
from hgdist.errors import ErrorCollector, InputError, located, shown
from hgdist.lru_cache import LruCache
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.problem import Problem
from hgdist.physics.refinement import accurate_problem
from hgdist.reading.formulas import Scope
from hgdist.reading.tables.source import TableFile


class Run(NamedTuple):
    """One run of a campaign. Its input is made again when it is needed, so that a long list stays small."""

    id: str
    point: int
    start: int
    parent: str | None = None  # the run whose field this one perturbs, or polishes
    role: str = ""  # "scout" on the stand-in, or "polish" after that


def _has(node: Any, path: tuple[str, ...]) -> bool:
    if isinstance(node, list):
        node = {str(i): each for i, each in enumerate(node)}
    return not path or (isinstance(node, dict) and path[0] in node and _has(node[path[0]], path[1:]))


def _without_guess(tables: dict[str, Any]) -> dict[str, Any]:
    fields = [table for table in FIELD_KEYS if table in tables]
    return tables | {table: {key: value for key, value in tables[table].items() if key != "guess"} for table in fields}


class Plan:
    """Making one reads and validates the file."""

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        document, self.text, self.reading_warnings = read_document(path)
        self.path, self.overrides = path, dict(overrides)
        folder, problems = path.absolute().parent, ErrorCollector()
        self._resolver, self.builder = Resolver(folder), Builder()
        self._at_points: LruCache[list[Stage]] = LruCache(8)
        self._variants: LruCache[tuple[list[Stage], str]] = LruCache(8)
        for key, value in overrides.items():
            with problems.gather(f"--set {key}: "):
                document = overridden(document, key, value, folder)
        self.document = tidy(document, problems)
        self.name: str = self.document.get("name", path.stem)
        self.description: str = self.document.get("description", "")
        context = Context(Scope({}), folder, "")
        # Parameters that rest on scanned ones have no value yet. They are checked at each scan point.
        with suppress(InputError):
            context = context._replace(scope=Scope(self.document.get("parameters", {})))
        self.starts = Starts()
        with problems.gather():
            self.starts = read_starts(self.document.get("starts", {}), context)
        with problems.gather():
            self.scan = Scan(self.document.get("scan", {}), context)
            if self.count > limits.RUNS:
                raise InputError(f"the scan and the starts make {self.count:,} runs, and the limit is {limits.RUNS:,}.")
            problems.add(*find_problems(self.document, self.scan, self._resolver, self.builder))
            if not problems.found:
                self._check_starts()
        with located(f"{path}: "):
            problems.raise_any()

    @property
    def files(self) -> dict[tuple[str, Path], TableFile]:
        """The tables that were read, by their key and path."""
        return self._resolver.files

    @property
    def count(self) -> int:
        """The number of runs."""
        return self.scan.size * self.starts.count * (1 + self.starts.generations)

    @property
    def control_units(self) -> dict[str, str]:
        """The unit that each control is written in."""
        tables = [each.get("controls", {}) for each in stage_documents(self.scan.document(self.document, 0))]
        return {name: unit_of(given) for table in tables for name, given in table.items()}

    def _check_starts(self) -> None:
        first = self.stages(0)[0]
        if {"filter", "penalty"} & {*first["field"], *first.get("field_y", ())}:
            return
        if self.starts.strength:
            raise InputError(
                "starts.strength: is for free fields. Here the random starts fill the controls' bounds. Remove it."
            )
        if (self.count > self.scan.size or self.starts.scout) and not self.builder.problem(first).space.size:
            raise InputError(
                "starts: the pulse is fixed, so every start would be the same. Add [controls] or field.shaper, or "
                "remove [starts]."
            )

    def _resolved(self, document: Document) -> list[Stage]:
        stages, problems = [], ErrorCollector()
        for index, each in enumerate(stage_documents(document)):
            if index:
                each = _without_guess(each)
            stages.append(whole_stage(self._resolver, each, problems))
            problems.raise_any()
        return stages

    def stages(self, point: int) -> list[Stage]:
        def resolve() -> list[Stage]:
            place = f"at {shown(self.scan.parameters(point), 200)}: " if self.scan.axes else ""
            with located(f"{self.path}: {place}"):
                return self._resolved(self.scan.document(self.document, point))

        return self._at_points.get(point, resolve)

    def base_stages(self) -> list[Stage]:
        document = self.document
        for axis in self.scan.axes:
            if not _has(document, axis.path):
                document = assigned(document, axis.path, axis.values[0])
        with located(f"{self.path}: "):
            return self._resolved(document)

    def base_problem(self, *, checked: bool = True) -> Problem:
        """The last stage's problem outside the scan, with the first stage's guess, and `checked` on that."""
        stages = self.base_stages()
        with located(f"{self.path}: "):
            problem = self.builder.problem(stages[-1])
            if len(stages) > 1:
                problem = problem.starting_from(self.builder.problem(stages[0]).first_pulse)
            if not checked or ("step" in stages[-1]["time"] and not problem.system.resolution.follows_field):
                return problem
            return accurate_problem(problem, problem.first_pulse, accuracy_of(stages[-1], problem.system))[0]

    def _variant(self, point: int, origin: str, role: str) -> tuple[list[Stage], str]:
        """The stages with their hash. A perturbed field goes straight to the last.

        Start 0 uses the guess, a scout derives its model from it, and a polished run measures its gain by it.
        """

        def make() -> tuple[list[Stage], str]:
            stages = self.stages(point)[-1:] if origin == "parent" and role != "polish" else self.stages(point)
            if role == "scout":
                stages = [stage | {"time": stage["time"] | {"scout": True}} for stage in stages]
            elif origin != "guess" and not role:
                stages = [_without_guess(stages[0]), *stages[1:]]
            return stages, identity.stages_digest(stages)

        return self._variants.get((point, origin, role), make)

    def _start(self, index: int, parent: str | None, role: str) -> tuple[str, dict[str, Any]]:
        if role == "polish":
            return "parent", {"index": index, "parent": parent, "polish": True}
        if not index:
            return "guess", {}
        start: dict[str, Any] = {"index": index, "seed": self.starts.seed}
        if parent:
            return "parent", start | {"parent": parent}
        return "random", start | ({"strength": self.starts.strength} if self.starts.strength else {})

    def run(self, point: int, start: int, parent: str | None = None, limit: int | None = None, role: str = "") -> Run:
        """`limit` lowers the last stage's number of iterations."""
        origin, described = self._start(start, parent, role)
        stages, stages_hash = self._variant(point, origin, role)
        most = identity.iteration_limit(stages)
        return Run(identity.run_id(stages_hash, described, min(limit or most, most)), point, start, parent, role)

    def input(self, run: Run) -> dict[str, Any]:
        origin, start = self._start(run.start, run.parent, run.role)
        stages, _ = self._variant(run.point, origin, run.role)
        return {"stages": identity.with_limit(stages, identity.limit_of(run.id)), "start": start}
