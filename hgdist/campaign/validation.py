"""Finding everything that is wrong with a campaign before anything runs."""

from collections.abc import Callable
from typing import Any

from hgdist.campaign.build import Builder, build_grid, build_part
from hgdist.campaign.document import Document, stage_documents
from hgdist.campaign.ensemble import whole_stage
from hgdist.campaign.kinds import KINDS
from hgdist.campaign.scan import Scan
from hgdist.campaign.schema import KEYS, STAGE_TABLES, Resolver, Stage, names_used, unknown_key
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.optimize.methods import Settings
from hgdist.physics.fields.interface import FIELD_KEYS

MAX_MESSAGES = 30


def _attempt(problems: ErrorCollector, action: Callable[..., Any], *arguments: Any) -> Any:
    with problems.gather():
        return action(*arguments)
    return None


def _check_parts(builder: Builder, stage: Stage, problems: ErrorCollector) -> None:
    """Check each part that could be read, as far as the parts that it rests on allow."""
    system = _attempt(problems, builder.system, stage) if "system" in stage else None
    grid = _attempt(problems, build_grid, stage) if "time" in stage else None
    if grid and "field" in stage:
        with problems.gather():
            build_part(stage, "field").space(grid).starts.check_guess()
    if grid and "target" in stage:
        with problems.gather():
            target = build_part(stage, "target")
            if system:
                target.check(system, grid)
            else:
                target.band(grid)
    if system and "penalties" in stage:
        with problems.gather():
            build_part(stage, "penalties").check(system)


def _stage_problems(resolver: Resolver, builder: Builder, document: Document) -> list[str]:
    problems = ErrorCollector()
    unknown = [unknown_key(table, key) for table in KINDS for key in document.get(table, {}) if key not in KEYS[table]]
    stage = whole_stage(resolver, document, problems)
    if not problems.found:
        with problems.gather():
            Settings(**stage["optimizer"]).check(builder.problem(stage))
    if problems.found:
        _check_parts(builder, stage, problems)
    return unknown + problems.found


def _point_problems(resolver: Resolver, builder: Builder, document: Document) -> list[str]:
    documents = stage_documents(document)
    found = [_stage_problems(resolver, builder, each) for each in documents]
    out = [problem for problem in found[0] if all(problem in each for each in found)]
    for index, problems in enumerate(found):
        out += [f"stages.{index}: {problem}" for problem in problems if problem not in out]
        for table in (each for each in FIELD_KEYS if index and "guess" in document["stages"][index].get(each, {})):
            out.append(f"stages.{index}: {table}.guess: a later stage starts from the one before it. Remove the guess.")
    return out


def _unused_parameters(document: Document, scan: Scan) -> list[str]:
    scanned = {axis.path[1]: axis.values for axis in scan.axes if axis.path[0] == "parameters"}
    definitions = document.get("parameters", {}) | scanned
    tables = [document.get(table, {}) for table in (*STAGE_TABLES, "stages")]
    used = set(names_used([tables, [axis.values for axis in scan.axes if axis.path[0] != "parameters"]]))
    waiting = list(used)
    while waiting:
        more = set(names_used(definitions.get(waiting.pop()))) - used
        used |= more
        waiting += more
    known = sorted(used & definitions.keys()) + [f"{table}.{key}" for table in KINDS for key in document.get(table, {})]
    return [
        f"scan.{name}: no formula uses this parameter, so every run would be the same. {suggest(name, known)}"
        for name in scanned
        if name not in used
    ]


def _unused_controls(document: Document, scan: Scan) -> list[str]:
    stages = stage_documents(document)
    fields = [
        [stage.get(table, {}) for stage in stages for table in FIELD_KEYS],
        [axis.values for axis in scan.axes if axis.path[0] != "parameters"],
    ]
    declared = {name for stage in stages for name in stage.get("controls", {})}
    return [
        f"controls.{name}: nothing uses this control. Use it in field.waveform or field.vector_potential, or remove it."
        for name in sorted(declared - set(names_used(fields)))
    ]


def describe(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in parameters.items())


def find_problems(document: Document, scan: Scan, resolver: Resolver, builder: Builder) -> list[str]:
    """A problem that only some scan points have names the first of them."""
    points, where = scan.sample(), dict[str, list[int]]()
    for checked, point in enumerate(points, 1):
        try:
            found = _point_problems(resolver, builder, scan.document(document, point))
        except InputError as error:
            found = list(error.problems)
        for problem in found:
            where.setdefault(problem, []).append(point)
        if len(where) >= MAX_MESSAGES or (checked >= 20 and any(len(at) == checked for at in where.values())):
            break
    return (
        _unused_parameters(document, scan)
        + _unused_controls(document, scan)
        + [
            problem if len(at) == checked else f"{problem} (In the scan, at {describe(scan.parameters(at[0]))}.)"
            for problem, at in where.items()
        ]
    )
