"""This module reads a campaign file into a *document*: nested dictionaries of the values as they are written."""

import re
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from hgdist import limits
from hgdist.campaign.kinds import KINDS
from hgdist.campaign.schema import KEYS, STAGE_TABLES
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.reading.files import read_text
from hgdist.reading.syntax import normalise

Document: TypeAlias = dict[str, Any]

TABLES = ("parameters", *STAGE_TABLES, "scan", "starts")
TOP_LEVEL = ("name", "description", *TABLES, "stages")

# tomllib takes a time that grows with the square of the number of parts in a dotted key.
_ENDLESS_KEY = re.compile(r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""", re.MULTILINE)
_ENDLESS_INLINE_KEY = re.compile(r"""[{,][ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""")
MAX_NESTING = 12
_SPELLINGS = {
    "optimiser": "optimizer",
    "ionization": "ionisation",
    "max_ionization": "max_ionisation",
    "polarization": "polarisation",
}
# The keys of these tables are names that the user has chosen.
_TABLES_OF_NAMES = ("parameters", "controls", "ensemble", "pulses")


class Source(NamedTuple):
    """A `Source` is a campaign file as it was read, with any warning about its encoding."""

    document: Document
    text: str
    warnings: list[str]


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML text. A syntax error becomes an `InputError` that quotes the line and suggests a remedy."""
    if _ENDLESS_KEY.search(text) or _ENDLESS_INLINE_KEY.search(text):
        raise InputError("a dotted key has over 50 parts. No key of a campaign has more than five.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "Correct the line."
        if re.search("[“”‘’]", line):
            hint = 'Use straight quotes (").'
        elif "\\" in line:
            hint = "Write paths with /, or in single quotes."
        elif re.search(r"=\s*(True|False|TRUE|FALSE)", line):
            hint = "Write true and false in lower case."
        elif "overwrite" in str(error) or "twice" in str(error):
            hint = "A key or table appears twice: keep one."
        elif re.search(r"=\s*-?\d+,\d+\s*$", line):
            hint = "Write decimals with a point."
        elif not line.split("=")[0].isascii():
            hint = "Put a key with letters beyond a to z in quotes."
        elif "=" in line:
            hint = 'Formulas, units and words go in quotes, as in "24 fs"; numbers need a digit before the point.'
        quoted = f": {shown(line)}" if line else ""
        raise InputError(f"is not valid TOML: {error}{quoted}. {hint}") from None


def canonical_keys(value: Any, path: tuple[str, ...] = ()) -> Any:
    """Return `value`, which lies at `path` in a document, with its keys in their standard spelling.

    The names of parameters, controls and pulses keep their case. So do the keys of [scan] and [ensemble], which may be
    such names.
    """
    if len(path) > MAX_NESTING:
        raise InputError(f"{path[0]}: its lists or tables are nested too deeply.")
    if isinstance(value, list):
        return [canonical_keys(each, (*path, "")) if isinstance(each, dict | list) else each for each in value]
    if not isinstance(value, dict):
        return value
    out = {}
    for key, each in value.items():
        is_name = (path and path[-1] in _TABLES_OF_NAMES) or path[:1] == ("scan",)
        name = normalise(key) if is_name else _canonical(key)
        if name in out:
            raise InputError(f"{'.'.join((*path, name))}: is given twice, in different spellings. Keep one.")
        out[name] = canonical_keys(each, (*path, name))
    return out


def _canonical(key: str) -> str:
    """Return a key in lower case, with underscores, and in the spelling that hgdist uses."""
    name = key.strip().lower().replace("-", "_").replace(" ", "_")
    return _SPELLINGS.get(name, name)


def read_document(path: Path) -> Source:
    """Read a campaign file, and bring its keys into their standard spelling."""
    text, assumed = read_text(path, limits.CAMPAIGN_BYTES)
    warnings = ["the file is not UTF-8, and was read as Windows-1252. Check its accents."] if assumed else []
    try:
        document = canonical_keys(parse_toml(text.replace("\u00a0", " ")))
    except InputError as error:
        raise InputError(*(f"{path}: {message}" for message in error.problems)) from None
    return Source(document, text, warnings)


def _tidy_tables(document: Document, known: tuple[str, ...], where: str, errors: ErrorCollector) -> Document:
    """Return the entries that are `known` and of the right type. Each other entry adds an error."""
    out = {}
    for key, value in document.items():
        if key not in known:
            owners = [f"[{table}]" for table, keys in KEYS.items() if key in keys and table != "field_y"]
            hint = (
                f"It belongs in {' or '.join(owners)}."
                if owners and not isinstance(value, dict)
                else suggest(key, known)
            )
            errors.add(f"{where}the key or table {shown(key)} is unknown. {hint}")
        elif key in TABLES and not isinstance(value, dict):
            errors.add(f"{where}{key}: must be a table. Write [{key}] on a line, and its keys below it.")
        elif key in ("name", "description") and not isinstance(value, str):
            errors.add(f"{key}: is {shown(value)}, and must be text in quotes.")
        else:
            out[key] = value
    return out


def tidy(document: Document, errors: ErrorCollector) -> Document:
    """Return the document without its misplaced entries. These, and any invalid names, are added to `errors`."""
    out = _tidy_tables(document, TOP_LEVEL, "", errors)
    stages = out.pop("stages", [])
    if not (isinstance(stages, list) and all(isinstance(stage, dict) for stage in stages)):
        errors.add("stages: write [[stages]], in double brackets, above each stage.")
    elif len(stages) > limits.STAGES:
        errors.add(f"stages: there are {len(stages)}, and the limit is {limits.STAGES}.")
    elif stages:
        known = ("parameters", *STAGE_TABLES)
        out["stages"] = [_tidy_tables(stage, known, f"stages.{i}: ", errors) for i, stage in enumerate(stages)]
    for part in (out, *out.get("stages", [])):
        for table in ("parameters", "controls"):
            for name in part.get(table, {}):
                if not name.isidentifier() or name in ("pi", "π"):
                    errors.add(f"{table}: {shown(name)} cannot be a {table[:-1]}'s name. Use letters, digits and _.")
    return out


def key_path(key: str) -> tuple[str, ...]:
    """Return the path in a document that a parameter's name or a dotted key stands for."""
    parts = normalise(key).split(".")
    if len(parts) == 1:
        return ("parameters", parts[0])
    if _canonical(parts[0]) == "scan":
        return ("scan", ".".join(parts[1:]).strip("\"'"))
    path = [_canonical(parts[0])]
    for parent, part in pairwise(parts):
        is_name = _canonical(parent) in _TABLES_OF_NAMES
        path.append(part if is_name else _canonical(part))
    return tuple(path)


def assigned(node: Any, path: tuple[str, ...], value: Any) -> Any:
    """Return a copy of `node` with `value` at `path`. Whatever is not on the path is shared with `node`."""
    if not path:
        return value
    if isinstance(node, list):
        if not (path[0].isdecimal() and len(path[0]) < 9 and int(path[0]) < len(node)):
            raise InputError(f"{shown(path[0])} is not a place in a list of {len(node)}. Count from 0.")
        return [assigned(each, path[1:], value) if i == int(path[0]) else each for i, each in enumerate(node)]
    if not isinstance(node, dict):
        raise InputError(f"{shown(node)} is a single value, and has no key {shown(path[0])}.")
    return node | {path[0]: assigned(node.get(path[0], {}), path[1:], value)}


def stage_documents(document: Document) -> list[Document]:
    """Return one document for each stage, with the stage's overrides laid over the top-level tables.

    If a stage chooses another kind of a table, the keys that belong only to the old kind are dropped.
    """
    out = []
    for stage in document.get("stages") or [{}]:
        merged = dict(document)
        for table, overrides in stage.items():
            base = document.get(table, {})
            kept = {key: value for key, value in base.items() if not _displaced(table, key, base, overrides)}
            merged[table] = kept | overrides
            if isinstance(kept.get("pulses"), dict) and isinstance(overrides.get("pulses"), dict):
                merged[table]["pulses"] = _merged_pulses(kept["pulses"], overrides["pulses"])
        out.append(merged)
    return out


# A stage that brings in one of these keys of a pulse drops the keys that go with its alternative.
_PULSE_ALTERNATIVES = {
    "energy": {"intensity"},
    "intensity": {"energy"},
    "wavelength": {"harmonic_of", "order"},
    "harmonic_of": {"wavelength"},
}


def _merged_pulses(base: Document, overrides: Document) -> Document:
    """Return the pulses with a stage's values laid over them, one key at a time."""
    merged = base | overrides
    for name in base.keys() & overrides.keys():
        if isinstance(base[name], dict) and isinstance(overrides[name], dict):
            dropped = set().union(*(_PULSE_ALTERNATIVES.get(key, ()) for key in overrides[name]))
            merged[name] = {key: value for key, value in base[name].items() if key not in dropped} | overrides[name]
    return merged


# The keys in each set are alternatives, so a stage that brings in one of them drops the others.
_EXCLUSIVE_KEYS = {
    **{table: {key for kind in KINDS[table].values() for key in kind.markers} for table in ("system", *FIELD_KEYS)},
    "target": {"state", "levels", "observable", "trajectory"},
}
_ALTERNATIVE_PAIRS = {
    **{table: [{"peak", "energy"}] for table in FIELD_KEYS},
    "target": [{"band", "harmonic"}, {"band", "fundamental"}, {"band", "filter"}],
}


def _displaced(table: str, key: str, base: Document, overrides: Document) -> bool:
    """Return whether a stage's `overrides` make the `key` of the top-level table `base` obsolete."""
    if table == "target" and str(overrides.get("kind", base.get("kind"))).lower() != str(base.get("kind")).lower():
        return True
    if any(key in pair and overrides.keys() & (pair - {key}) for pair in _ALTERNATIVE_PAIRS.get(table, ())):
        return True
    exclusive = _EXCLUSIVE_KEYS.get(table, set())
    newly_chosen = (exclusive & overrides.keys()) - base.keys()
    if not newly_chosen:
        return False
    if table != "target":
        kind = next(kind for kind in KINDS[table].values() if set(kind.markers) & overrides.keys())
        exclusive = exclusive | (set(KEYS[table]) - kind.keys.keys())
    # A guess that is a formula is in the old kind's variable, w or t.
    is_formula_guess = key == "guess" and isinstance(base[key], str | int | float)
    return key in exclusive or key == "sharpness" or is_formula_guess
