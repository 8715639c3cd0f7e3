"""This module reads a pulse shaper's mask, as `hgdist export --what mask` writes it."""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import units
from hgdist.reading.tables.headings import name_words
from hgdist.reading.tables.source import TableFile
from hgdist.reading.tables.spellings import PHASE


def _headed(file: TableFile, word: str, *, along_y: bool) -> list[int]:
    """Return the columns of one polarisation whose headings have this word."""
    words = {column: name_words(file.header[column]) for column in file.data_columns()}
    return [column for column in words if word in words[column] and ("y" in words[column]) == along_y]


def is_mask(file: TableFile) -> bool:
    """Return whether a table has wavelengths and a phase, with at most a transmission beside them."""
    words = [name_words(file.header[column]) for column in file.data_columns()]
    has_only_a_mask = all(each & {"wavelength", "phase", "transmission"} for each in words)
    return has_only_a_mask and {"wavelength", "phase"} <= set().union(*words)


def read_mask(file: TableFile) -> dict[str, Real]:
    """Return the ascending frequencies `mask_w`, with `phase` and `transmission`. Those along y end in `_y`."""
    axis = next(column for column in file.data_columns() if "wavelength" in name_words(file.header[column]))
    unit = file.choose_unit(axis, "x_unit", units.LENGTH, "the wavelength", "wavelength", likely=["nm"])
    if unit.kind is None or not file.values[:, axis].real.min() > 1e-30:
        raise InputError(f"its wavelengths must be positive and have a unit, as in {file.remedy(x_unit='nm')}.")
    mask = {}
    for suffix in ("", "_y"):
        for word in ("phase", "transmission"):
            for column in _headed(file, word, along_y=bool(suffix))[:1]:
                wavelengths, values = file.sorted_columns(axis, column, what="the wavelength")[:, ::-1]
                mask["mask_w"] = units.frequency_of(wavelengths * unit.size)
                if word == "phase":
                    values = values * file.choose_unit(column, "unit", PHASE, "the phase", likely=["rad"]).size
                elif not 0 <= values.min() <= values.max() <= 1 + 1e-9:
                    raise InputError(f"its {file.describe_column(column)} must lie between 0 and 1.")
                mask[word + suffix] = np.ascontiguousarray(values)
    return mask
