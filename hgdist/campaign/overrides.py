"""This module overrides a campaign's keys with values from the command line or from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hgdist.campaign.document import TABLES, Document, assigned, canonical_keys, key_path, parse_toml
from hgdist.campaign.kinds import KINDS
from hgdist.campaign.readers.sources import READY_OBSERVABLES, names_file
from hgdist.campaign.scan import scan_entries
from hgdist.campaign.schema import names_used
from hgdist.errors import InputError, shown, suggest


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE from the command line. A value that is not TOML is text, so formulas need no quotes."""
    key, equals, value = setting.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"--set {shown(setting)}: write KEY=VALUE, as in --set time.step=0.05.")
    try:
        return key.strip(), parse_toml(f"value = {value}")["value"]
    except InputError:
        return key.strip(), value.strip()


def _as_toml(value: Any) -> Any:
    """Return a Python value in the form that it would have if it came from the file."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_toml(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_toml(each) for each in value]
    return str(value) if isinstance(value, complex | os.PathLike) else value


def _located_file(value: Any, folder: Path, parameters: Any) -> Any:
    """Return `value`, with a file's name made absolute if it is in the working directory and not in `folder`."""
    if isinstance(value, dict) and "file" in value:
        return value | {"file": _located_file(value["file"], folder, ())}
    known = [*READY_OBSERVABLES, *(parameters if isinstance(parameters, dict) else ())]
    if names_file(value, Path(), known) and not os.path.exists(folder / value) and os.path.isfile(value):
        return os.path.abspath(value)
    return value


def overridden(document: Document, key: str, value: Any, folder: Path) -> Document:
    """Return a copy of the document with `key` set to `value`. Setting a scanned key takes it out of the scan."""
    value = _as_toml(value)
    path = (key.lower(),) if key.lower() in ("name", "description") else key_path(key)
    if isinstance(document.get("scan"), dict):
        pinned = key_path(path[1]) if path[0] == "scan" else path
        scan = {name: each for name, each in scan_entries(document["scan"]) if key_path(name) != pinned}
        document = document | {"scan": scan}
    if path[0] == "parameters" and isinstance(document.get("parameters", {}), dict):
        known = set(document.get("parameters", {}))
        if isinstance(document.get("controls"), dict) and path[1] in document["controls"]:
            raise InputError(f"{shown(path[1])} is a control. Set controls.{path[1]}.start, or its min or max.")
        if path[1] not in known | set(names_used(document)):
            if isinstance(value, dict) and value and path[1].lower() in TABLES:
                raise InputError(
                    f"{shown(path[1])} is a table. Set each of its keys, such as {key}.{next(iter(value))}."
                )
            keys = [
                f"{table}.{each}"
                for table in KINDS
                if isinstance(document.get(table), dict)
                for each in document[table]
            ]
            near = [each for each in keys if each.endswith(f".{path[1].lower()}")] or [*known, *keys]
            raise InputError(f"{shown(path[1])} is not a parameter of this campaign. {suggest(path[1], near)}")
    if len(path) > 1 and path[0] != "parameters":
        value = _located_file(value, folder, document.get("parameters", {}))
    return assigned(document, path, canonical_keys(value, path))
