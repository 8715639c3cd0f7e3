"""This module turns a dictionary of Python values into the document that a campaign file would give."""

import os
import pprint
from collections.abc import Mapping
from typing import Any

import numpy as np

from hgdist.campaign.document import MAX_NESTING, Source, canonical_keys
from hgdist.errors import InputError, located, shown
from hgdist.physics.checks import own
from hgdist.reading.python_values import is_pint, pint_as_text

# A larger matrix stays an array, since reading it entry by entry would take long.
MAX_LISTED_ENTRIES = 2500


def _array(given: Any, path: tuple[str, ...]) -> Any:
    """Return an array, a sparse matrix or a QuTiP object as nested lists, or as an array if it is a large matrix."""
    values = np.asarray(own(given))
    if np.iscomplexobj(values) and not values.imag.any():
        values = values.real
    is_large = values.ndim == 2 and values.size > MAX_LISTED_ENTRIES and values.dtype.kind in "iufc"
    if is_large and path[0].lower() in ("system", "target") and np.isfinite(values).all():
        return values.astype(complex if np.iscomplexobj(values) else float)
    return as_written(values.tolist(), path)


def as_written(value: Any, path: tuple[str, ...]) -> Any:
    """Return a Python value, which lies at `path` in a campaign, as a file would have it. None leaves a key out."""
    place = ".".join(path)
    if len(path) > MAX_NESTING:
        raise InputError(f"{path[0]}: its lists or tables are nested too deeply.")
    if is_pint(value):
        with located(f"{place}: "):
            return pint_as_text(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return str(value) if value.imag else value.real
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): as_written(each, (*path, str(key))) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return [as_written(each, (*path, str(index))) for index, each in enumerate(value)]
    if any(hasattr(type(value), name) for name in ("__array__", "full", "toarray")):
        return _array(value, path)
    raise InputError(
        f"{place}: is {shown(value)}, which a campaign file cannot hold. Give a formula as text, or use "
        "Campaign.from_function, which takes functions and hgdist's own classes."
    )


def source_of(tables: Mapping[str, Any]) -> Source:
    """Return the campaign's document, with its text for the report."""
    document = as_written(tables, ())
    return Source(canonical_keys(document), pprint.pformat(document, width=110, compact=True, sort_dicts=False), [])
