"""This module resolves the tables of a campaign file into a *stage*.

A stage is plain data that holds every value of the problem: parameters are filled in, units converted, files read, and
defaults written out. So equal problems give equal stages, and a stored one never depends on a later default. A key that
has no default is absent unless it is given, and then has no effect. So adding such a key changes no run's id.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hgdist.campaign.kinds import KINDS, SYSTEMS
from hgdist.campaign.readers import data_sheet, values
from hgdist.campaign.readers.controls import control
from hgdist.campaign.readers.values import Context
from hgdist.errors import ErrorCollector, InputError, located, shown, suggest
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.checks import check_accuracy
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.systems.atom import Atom
from hgdist.physics.systems.atom_resolution import AtomResolution
from hgdist.physics.systems.resolution import Resolution
from hgdist.propagate.choice import SPLITTING
from hgdist.reading.formulas import Scope
from hgdist.reading.syntax import Node, names_in, parse
from hgdist.reading.tables.source import TableFile
from hgdist.text import listed

Stage: TypeAlias = dict[str, dict[str, Any]]

KEYS = {table: sorted({key for kind in kinds.values() for key in kind.keys}) for table, kinds in KINDS.items()}
KEYS["target"].append("kind")
# A stage holds these only where they are used.
OPTIONAL_TABLES = ("controls", "ensemble")
# The formulas of these tables may use controls.
CONTROLLED_TABLES = (*FIELD_KEYS, "gas")
STAGE_TABLES = (*KINDS, *OPTIONAL_TABLES)


def kind_name(table: str, given: dict[str, Any]) -> str:
    """Return the name of a table's kind in `KINDS`. `given` is the table, either as written or resolved."""
    kinds = KINDS[table]
    if table == "target":
        if "kind" not in given:
            options = listed((f'"{name}"' for name in kinds), "or")
            raise InputError(f"target.kind: is missing. Add kind = {options}.")
        with located("target.kind: "):
            return values.chosen(given["kind"], kinds)
    if len(kinds) == 1:
        return ""
    names = {marker: name for name, kind in kinds.items() for marker in kind.markers}
    found = [marker for marker in names if marker in given]
    for name, kind in kinds.items():
        if not found and any(key in given for key in kind.stand_ins):
            return name
    if len(found) != 1:
        raise InputError(
            f"{table}: give exactly one of {listed(names, 'and')}. It has {listed(found, 'and') or 'none'}."
        )
    return names[found[0]]


def formulas_in(given: Any) -> Iterator[Node]:
    """Yield the syntax tree of every string within `given` that parses as a formula."""
    if isinstance(given, dict | list):
        for each in given.values() if isinstance(given, dict) else given:
            yield from formulas_in(each)
    elif isinstance(given, str):
        with suppress(InputError):
            yield parse(given)


def names_used(given: Any) -> Iterator[str]:
    """Yield every name in the formulas within a value."""
    for tree in formulas_in(given):
        yield from names_in(tree)


def unknown_key(table: str, key: str) -> str:
    """Return the error message for a key that no kind of this table has."""
    owners = [f"[{other}]" for other, keys in KEYS.items() if key in keys and other != "field_y"]
    if table in FIELD_KEYS and key in data_sheet.QUANTITIES:
        owners = [f"a pulse's own table, such as [{table}.pulses.pump]"]
    hint = f"It belongs in {' or '.join(owners)}." if owners else suggest(key, KEYS[table])
    return f"{table}: the key {shown(key)} is unknown. {hint}"


def is_atom(document: dict[str, Any]) -> bool:
    """Return whether the system of a document or a stage is an atom."""
    atom = SYSTEMS["an atom"]
    return any(key in document.get("system", {}) for key in (*atom.markers, *atom.stand_ins))


def _has_own_duration(document: dict[str, Any]) -> bool:
    """Return whether every field is of a form that says how long it lasts."""
    fields = [document[table] for table in FIELD_KEYS if table in document]
    return bool(fields) and all({"pulses", "spectrum"} & field.keys() for field in fields)


def names_in_data_sheets(document: dict[str, Any]) -> set[str]:
    """Return the names in the formulas of a stage's pulses. The controls among them are read as they are written."""
    return set(names_used([entry.given for entry in data_sheet.entries(document)]))


class _CachedValue(NamedTuple):
    """A `_CachedValue` holds what one written value has been read as, for each setting of its parameters."""

    given: Any  # This reference keeps the value's id from passing to another object.
    names: list[str]  # the names in its formulas
    results: dict[Any, Any]  # by the values of those names


class Resolver:
    """A `Resolver` turns a document's tables into plain data.

    It reads a value again only when a parameter in it changes, which keeps scans quick.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: dict[tuple[str, Path], TableFile] = {}  # those that have been read, by their key and path
        self.warnings: dict[str, str] = {}  # by the key that each concerns
        self._cache: dict[tuple[str, str, int], _CachedValue] = {}

    def _value(self, table: str, form: str, key: str, given: Any, context: Context) -> Any:
        """Read the value of one key, or take it from the cache. `form` is the name of the table's kind."""
        if not KINDS[table][form].keys[key].is_cached:
            return KINDS[table][form].keys[key].read(context, given)
        dotted_key = f"{table}.{key}"
        cache_key = (dotted_key, f"{form}{context.coordinates} {context.duration} {context.controls}", id(given))
        if cache_key not in self._cache:
            if len(self._cache) > 10_000:
                self._cache = dict(list(self._cache.items())[:1000])
            self._cache[cache_key] = _CachedValue(given, sorted(set(names_used(given))), {})
        _, names, results = self._cache[cache_key]
        parameters = tuple(context.scope.values.get(name) for name in names)
        if parameters not in results:
            if len(results) > 1000:
                results.clear()
            noting = context._replace(
                note=lambda path, file: self.files.update({(dotted_key, path): file}),
                warn=lambda warning: self.warnings.update({dotted_key: warning}),
            )
            results[parameters] = KINDS[table][form].keys[key].read(noting, given)
        return results[parameters]

    def _context(self, table: str, document: dict[str, Any], scope: Scope) -> Context:
        """Return what the readers of this table need to know about the other tables."""
        system = document.get("system", {})
        on_grid = "potential" in system or not ("energies" in system or "hamiltonian" in system)
        if is_atom(document):
            coordinates = "r"
        elif on_grid:
            coordinates = "xy" if "y" in system else "x"
        else:
            coordinates = ""
        context = Context(scope, self.folder, coordinates)

        def levels() -> int | None:
            sizes = []
            for key in ("energies", "hamiltonian", "dipole"):
                with suppress(InputError, KeyError):
                    sizes.append(len(SYSTEMS["a level system"].keys[key].read(context, system[key])))
            return max(sizes, default=None)

        duration = None
        if table in FIELD_KEYS:
            with suppress(InputError, KeyError):
                duration = self._value("time", "", "duration", document["time"]["duration"], context)
        names = tuple(name for name in document.get("controls", {}) if name not in scope.values)
        return context._replace(
            controls=names,
            written_controls=document.get("controls", {}),
            levels=levels,
            duration=duration if duration and duration > 0 else None,
        )

    def table(self, table: str, document: dict[str, Any], scope: Scope) -> dict[str, Any]:
        """Return one resolved table. Keys that no kind of the table has are skipped, as validation reports them."""
        context = self._context(table, document, scope)
        given = document.get(table, {})
        errors = ErrorCollector()
        form = kind_name(table, given)
        keys = KINDS[table][form].keys
        out: dict[str, Any] = {"kind": form} if table == "target" else {}
        for key, value in given.items():
            if key in keys:
                try:
                    if (read := self._value(table, form, key, value, context)) is not None:
                        out[key] = read
                except InputError as error:
                    # A message that begins with a dot concerns a key within this one.
                    errors.add(*(f"{table}.{key}{'' if each[0] == '.' else ': '}{each}" for each in error.problems))
            elif key == "dipole_y" and table == "system":
                errors.add(f"system.dipole_y: {Atom.no_dipole_y}")
            elif key in KEYS[table] and key not in out:
                name = f'the kind "{form}"' if table == "target" else form
                errors.add(f"{table}.{key}: does not go with {name}. Remove it.")
        if table != "time" or not _has_own_duration(document):
            missing = [key for key in keys if keys[key].required and key not in given]
            errors.add(*(f"{table}.{key}: is missing. Add it." for key in missing))
        errors.raise_any()
        out |= {key: keys[key].default for key in keys if key not in out and keys[key].default is not None}
        return _with_effective_keys(table, out, is_atom(document))

    def controls(self, document: dict[str, Any], scope: Scope) -> dict[str, Any]:
        """Return the controls that the fields and the gas use, sorted by name. The unused ones are checked too."""
        errors = ErrorCollector()
        out: dict[str, Any] = {}
        used = set(names_used([document.get(table, {}) for table in CONTROLLED_TABLES]))
        as_written = names_in_data_sheets(document)
        for name, given in sorted(document.get("controls", {}).items()):
            with errors.gather(f"controls.{name}: "):
                if name in scope.values or name == "t":
                    raise InputError(
                        f"is also {'the time' if name == 't' else 'a parameter'}. Rename one. To scan where a control "
                        f"starts, scan controls.{name}.start."
                    )
                if name in as_written:
                    read, _ = data_sheet.shared_control(scope, given)
                else:
                    read = control(Context(scope, self.folder, ""), given)
                if name in used:
                    out[name] = read
        errors.raise_any()
        return out

    def stage(self, document: dict[str, Any], errors: ErrorCollector) -> Stage:
        """Return the stage without its ensemble. A table that cannot be read adds to `errors`, and is left out."""
        stage: Stage = {}
        with errors.gather():
            scope = Scope(document.get("parameters", {}))
            for table in KINDS:
                if table not in document and (table in ("field_y", "gas") or (table == "target" and is_atom(document))):
                    continue
                with errors.gather():
                    stage[table] = self.table(table, document, scope)
            # The fields cannot be built without their controls, so they stay out if reading those fails.
            fields = {table: stage.pop(table) for table in CONTROLLED_TABLES if table in stage}
            controls = self.controls(document, scope)
            stage |= fields
            if controls:
                stage["controls"] = controls
        return {table: stage[table] for table in STAGE_TABLES if table in stage}


def _with_effective_keys(table: str, out: dict[str, Any], of_atom: bool) -> dict[str, Any]:
    """Return a table without what cannot affect the result, and with the defaults that depend on its other keys."""
    if table == "optimizer":
        uses = METHODS[Settings(**out).method].uses
        return {key: value for key, value in out.items() if key in uses or key not in ("initial_step", "trials")}
    if table == "time":
        check_accuracy(out.setdefault("accuracy", AtomResolution.accuracy if of_atom else Resolution.accuracy))
        if "step" in out:
            del out["accuracy"]
            out.setdefault("propagator", SPLITTING)  # Without a step, the run chooses it.
    if table == "system":
        # The default of a key that goes only with other settings is no part of this system.
        unused = ["initial"] if "temperature" in out else []
        if of_atom:
            unused = ["depletion"] if out["approximation"] == Atom.approximation else ["m", "core"]
        keys = SYSTEMS[kind_name(table, out)].keys
        return {
            key: value
            for key, value in out.items()
            if key not in unused or not np.array_equal(value, keys[key].default)
        }
    return out
