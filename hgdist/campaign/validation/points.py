"""This module finds the errors in a campaign before anything runs."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hgdist.campaign.automatic import with_duration
from hgdist.campaign.build import Builder, build_grid, build_part
from hgdist.campaign.document import Document, stage_documents
from hgdist.campaign.ensemble import whole_stage
from hgdist.campaign.kinds import KINDS
from hgdist.campaign.readers.controls import control
from hgdist.campaign.readers.data_sheet import shared_control
from hgdist.campaign.readers.values import Context
from hgdist.campaign.scan import Scan
from hgdist.campaign.schema import (
    CONTROLLED_TABLES,
    KEYS,
    STAGE_TABLES,
    Resolver,
    Stage,
    names_in_data_sheets,
    names_used,
    unknown_key,
)
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.monitor import tick
from hgdist.optimize.methods import Settings
from hgdist.physics.degeneracy import check_numbering
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.member import Member
from hgdist.reading.formulas import Scope

MAX_MESSAGES = 30


def _attempt(errors: ErrorCollector, action: Callable[..., Any], *arguments: Any) -> Any:
    """Return the result of `action`. If it raises an `InputError`, add that to `errors` and return None."""
    with errors.gather():
        return action(*arguments)
    return None


def _check_parts(builder: Builder, stage: Stage, errors: ErrorCollector) -> None:
    """Check each part that could be read, as far as the parts that it depends on allow."""
    system = _attempt(errors, builder.system, stage) if "system" in stage else None
    has_duration = "duration" in stage.get("time", {})
    if "field" in stage and "time" in stage and not has_duration:
        _attempt(errors, with_duration, stage)
    if "harmonic" in stage.get("target", {}) and "fundamental" not in stage["target"]:
        stage = {table: keys for table, keys in stage.items() if table != "target"}  # It rests on the field.
    grid = _attempt(errors, build_grid, stage) if has_duration else None
    if grid and "field" in stage:
        with errors.gather():
            build_part(stage, "field").space(grid).starts.check_guess()
    if grid and "target" in stage:
        with errors.gather():
            target = build_part(stage, "target")
            if system:
                target.check(system, grid)
            else:
                target.band_on(grid)
    if "gas" in stage:
        with errors.gather():
            build_part(stage, "gas").check()
    if system and "penalties" in stage:
        with errors.gather():
            build_part(stage, "penalties").check(system)


def _stage_errors(
    resolver: Resolver, builder: Builder, document: Document, first: Callable[[Member], Member]
) -> list[str]:
    """Return the errors in one stage's document. `first` gives the stage's member at the first valid scan point."""
    errors = ErrorCollector()
    unknown = [unknown_key(table, key) for table in KINDS for key in document.get(table, {}) if key not in KEYS[table]]
    stage = whole_stage(resolver, document, errors)
    if not errors.found:
        with errors.gather():
            problem = builder.problem(stage)
            Settings(**stage["optimizer"]).check(problem)
            check_numbering(first(problem.member), problem.member, "the first scan point")
    if errors.found:
        _check_parts(builder, stage, errors)
    return unknown + errors.found


def _point_errors(resolver: Resolver, builder: Builder, document: Document, firsts: dict[int, Member]) -> list[str]:
    """Return the errors at one scan point. An error that not all stages have is prefixed with its stage."""
    documents = stage_documents(document)
    found = [_stage_errors(resolver, builder, each, partial(firsts.setdefault, k)) for k, each in enumerate(documents)]
    out = [message for message in found[0] if all(message in each for each in found)]
    for index, errors in enumerate(found):
        out += [f"stages.{index}: {message}" for message in errors if message not in out]
        if index == 0:
            continue
        for table in FIELD_KEYS:
            if "guess" in document["stages"][index].get(table, {}):
                out.append(
                    f"stages.{index}: {table}.guess: a later stage starts from the one before it. Remove the guess."
                )
    return out


def _unused_parameters(document: Document, scan: Scan) -> list[str]:
    """Return an error for each scanned parameter that no formula uses, even through other parameters."""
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
    """Return an error for each control that no field uses, in any stage or at any scan point."""
    stages = stage_documents(document)
    fields = [
        [stage.get(table, {}) for stage in stages for table in CONTROLLED_TABLES],
        [axis.values for axis in scan.axes if axis.path[0] != "parameters"],
    ]
    declared = {name for stage in stages for name in stage.get("controls", {})}
    return [
        f"controls.{name}: nothing uses this control. Use it in a pulse's value or in a field's formula, or remove it."
        for name in sorted(declared - set(names_used(fields)))
    ]


def _controls_with_two_meanings(document: Document) -> list[str]:
    """Return an error for each control that is a wavelength or an intensity both to pulses and to a waveform."""
    stages = stage_documents(document)
    as_written = set().union(*map(names_in_data_sheets, stages))
    fields = [stage.get(table, {}) for stage in stages for table in FIELD_KEYS]
    converted = set(names_used([field.get(key) for field in fields for key in ("waveform", "vector_potential")]))
    errors = []
    for stage in stages:
        for name in sorted(as_written & converted & stage.get("controls", {}).keys()):
            with suppress(InputError):  # Such a control has an error of its own.
                context = Context(Scope(stage.get("parameters", {})), Path(), "")
                given = stage["controls"][name]
                if shared_control(context.scope, given)[0] != control(context, given):
                    errors.append(
                        f"controls.{name}: a pulse takes it as it is written, and a waveform as a field or a "
                        "frequency. Give each a control of its own."
                    )
    return list(dict.fromkeys(errors))


def describe(parameters: dict[str, Any]) -> str:
    """Return a scan point's values as text for a message."""
    return ", ".join(f"{name} = {shown(value)}" for name, value in parameters.items())


def find_errors(document: Document, scan: Scan, resolver: Resolver, builder: Builder) -> list[str]:
    """Return the campaign's errors. One that only some scan points have names the first of them.

    The search stops at `MAX_MESSAGES` errors, or once 20 or more points have been checked and all share an error.
    """
    points_by_error: dict[str, list[int]] = {}
    firsts: dict[int, Member] = {}
    for checked, point in enumerate(scan.sample(), 1):
        tick()
        try:
            found = _point_errors(resolver, builder, scan.document(document, point), firsts)
        except InputError as error:
            found = list(error.problems)
        for message in found:
            points_by_error.setdefault(message, []).append(point)
        is_everywhere = checked >= 20 and any(len(points) == checked for points in points_by_error.values())
        if len(points_by_error) >= MAX_MESSAGES or is_everywhere:
            break
    messages = _unused_parameters(document, scan) + _unused_controls(document, scan)
    messages += _controls_with_two_meanings(document)
    for message, points in points_by_error.items():
        if len(points) == checked:
            messages.append(message)
        else:
            messages.append(f"{message} (In the scan, at {describe(scan.parameters(points[0]))}.)")
    return messages
