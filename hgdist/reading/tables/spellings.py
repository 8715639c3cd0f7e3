"""This module recognises units as people write them above a column: `kJ mol-1`, `angs`, `Hartrees`, `cm$^{-1}$`."""

import difflib
import math
import re
from functools import cache
from typing import NamedTuple

from hgdist.reading import units
from hgdist.reading.syntax import normalise
from hgdist.reading.units import DIPOLE, ENERGY, FIELD, LENGTH, TIME, size_of

# Only tables have these kinds of unit.
AMPLITUDE = "field times a time"
PHASE = "phase"
INTENSITY = "peak intensity"
SPECTRAL = "relative intensity"


class TableUnit(NamedTuple):
    """A `TableUnit` holds the name, the kind and the size in atomic units of a column's unit."""

    name: str
    kind: str | None  # None for atomic units, which fit every kind
    size: float


ATOMIC = TableUnit("atomic units", None, 1.0)

# Formulas know these units too, but only tables accept their other spellings.
_OTHER_SPELLINGS = {
    "as": "attosecond asec",
    "fs": "femtosecond fsec",
    "ps": "picosecond psec",
    "ns": "nanosecond nsec",
    "hartree": "ha eh h hart hartr",
    "mEh": "mha mh mhartree millihartree",
    "Ry": "ryd rydberg",
    "eV": "electronvolt",
    "meV": "millielectronvolt",
    "cm^-1": "1/cm /cm 1cm cm1 cmm1 cminv invcm icm rcm percm wavenumber wn kayser inversecm inversecentimeter "
    "inversecentimetre reciprocalcm",
    "kJ/mol": "kj kjoule/mol kilojoule/mol kj/mole kilojoule/mole",
    "kcal/mol": "kcal kcal/mole kilocalorie/mol kilocalorie/mole",
    "K": "kelvin",
    **dict.fromkeys(("MHz", "GHz", "PHz", "V/cm", "kV/cm", "MV/cm", "V/nm", "GV/m"), ""),
    "THz": "terahertz",
    "nm": "nanometer nanometre",
    "um": "μm micron micrometer micrometre",
    "pm": "picometer picometre",
    "angstrom": "a aa å ang angs angst angstr angstroem ångström ångstrom angström",
    "bohr": "a0 ao abohr bohrradius bohrradii",
    "V/m": "volt/m volt/meter volt/metre",
    "V/Å": "v/a v/ang v/angstrom",
    "debye": "d db deb",
}
_PREFIXED = re.compile(
    r"(?:[afpnuμmckMGTP]|atto|femto|pico|nano|micro|milli|centi|kilo|mega|giga|tera)?"
    r"(?:eV|Hz|J|cal|Eh|Ha|Ry|V|W|m|s|(?i:joule|erg|hertz|volt|watt|met(?:er|re)|sec(?:ond)?|calorie|esu|statc)s?)"
    r"(?:[-/^\d].*|mol|c?m)?"
)


def _spelling_key(text: str) -> str:
    """Return a spelling without its LaTeX markup, spaces and punctuation. The letter case is kept."""
    text = re.sub(r"\\(?:mathrm|text|rm)|\bunits? of\b", "", normalise(text))
    return re.sub(r"[\s_^{}$\\*.()]|(?<=[^\W\d])-(?=[^\W\d])", "", text)


def _table_units() -> list[tuple[TableUnit, str]]:
    """Return the units that only tables accept, each with its other spellings.

    Formulas do not take them, since their names would clash there, or their kinds have no use there.
    """
    metre = size_of("nm") * 1e9
    second = size_of("fs") * 1e15
    volt_per_metre = size_of("V/m")
    hertz = 2 * math.pi / second
    return [
        (ATOMIC, "au atomic atomicunit atu aut hartreeatomicunit"),
        (TableUnit("m", LENGTH, metre), "meter metre"),
        (TableUnit("s", TIME, second), "sec second"),
        (TableUnit("us", TIME, 1e-6 * second), "μs microsecond"),
        (TableUnit("J", ENERGY, size_of("eV") / 1.602176634e-19), "joule"),
        (TableUnit("aJ", ENERGY, size_of("eV") / 0.1602176634), "attojoule"),
        (TableUnit("J/mol", ENERGY, 1e-3 * size_of("kJ/mol")), ""),
        (TableUnit("keV", ENERGY, 1e3 * size_of("eV")), ""),
        (TableUnit("uEh", ENERGY, 1e-6), "μeh uha μha microhartree"),
        (TableUnit("mRy", ENERGY, 5e-4), "mryd"),
        (TableUnit("Hz", ENERGY, hertz), "hertz"),
        (TableUnit("kHz", ENERGY, 1e3 * hertz), ""),
        (TableUnit("rad/s", ENERGY, 1 / second), ""),
        (TableUnit("rad/ps", ENERGY, 1e12 / second), ""),
        (TableUnit("rad/fs", ENERGY, 1e15 / second), ""),
        (TableUnit("kV/m", FIELD, 1e3 * volt_per_metre), ""),
        (TableUnit("MV/m", FIELD, 1e6 * volt_per_metre), ""),
        (TableUnit("GV/cm", FIELD, 1e11 * volt_per_metre), ""),
        (TableUnit("TV/m", FIELD, 1e12 * volt_per_metre), ""),
        (TableUnit("e a0", DIPOLE, 1.0), "ebohr eao"),
        (TableUnit("e Å", DIPOLE, size_of("angstrom")), "ea eang eangstrom"),
        (TableUnit("e nm", DIPOLE, size_of("nm")), ""),
        (TableUnit("V/m*fs", AMPLITUDE, volt_per_metre * size_of("fs")), "vfs/m"),
        (TableUnit("V/m*s", AMPLITUDE, volt_per_metre * second), "vs/m"),
        (TableUnit("W/cm^2", INTENSITY, 1.0), "tw/cm2 gw/cm2 w/m2"),
        (TableUnit("rad", PHASE, 1.0), "radian"),
        (TableUnit("mrad", PHASE, 1e-3), ""),
        (TableUnit("degrees", PHASE, math.pi / 180), "deg degree ° grad degré degre grado gradi"),
        (TableUnit("pi", PHASE, math.pi), "π pirad πrad"),
        (TableUnit("cycles", PHASE, 2 * math.pi), "cycle waves 2pi 2π"),
        (TableUnit("arbitrary units", SPECTRAL, 1.0), "arb arbu arbunit arbitrary count cts count/s cps norm % rel"),
    ]


@cache
def _spellings() -> dict[str, TableUnit]:
    """Return the units by their lower-case keys. A quotient such as kj/mol also has forms such as kjmol-1."""
    shared = [
        (TableUnit(name, known.kind, known.size), other_spellings)
        for name, other_spellings in _OTHER_SPELLINGS.items()
        if (known := units.find_unit(name))
    ]
    by_spelling = {}
    for unit, other_spellings in (*shared, *_table_units()):
        for spelling in (_spelling_key(unit.name).lower(), *other_spellings.split()):
            numerator, _, denominator = spelling.partition("/")
            by_spelling[spelling] = unit
            if numerator.isalpha() and denominator:
                inverse = denominator[:-1] + "-2" if denominator.endswith("2") else denominator + "-1"
                by_spelling[numerator + denominator] = unit
                by_spelling[f"{numerator}per{denominator}"] = unit
                by_spelling[numerator + inverse] = unit
                by_spelling[f"{numerator}s/{denominator}"] = unit
    return by_spelling


def parse_unit(text: str, kind: str | None = None) -> TableUnit | None:
    """Return the unit that all of `text` names, or None. The wanted `kind` settles an ambiguous spelling."""
    if scaled := re.fullmatch(r"(?:10(?:\^|\*\*)[{(]?|1[eE])([-+]?\d{1,2})[})]?[\s*]*(\D.*)", normalise(text)):
        unit = parse_unit(scaled[2], kind)
        return unit and TableUnit(f"1e{scaled[1]} {unit.name}", unit.kind, unit.size * 10.0 ** int(scaled[1]))
    cased_key = _spelling_key(text[:60])
    key = cased_key.lower()
    known = _spellings()
    if key == "cm" and kind == ENERGY:
        return known["cm-1"]
    if cased_key == "Cm" and kind == DIPOLE:
        return TableUnit("C m", DIPOLE, size_of("debye") * 2.99792458e29)
    unit = known.get(key)
    if unit is None and key.endswith("s") and len(key) > 3:
        unit = known.get(key[:-1])  # a plural
    # Milli and mega differ only in their letter case.
    if unit and unit.name[0] in "mM" and len(key) < 7 and unit.name != "MHz" and cased_key[0] != unit.name[0]:
        return None
    return unit


def resembles_unit(word: str) -> bool:
    """Return whether a word that is not a known unit looks like one, by its prefix or as a misspelling."""
    long_names = [name for name in _spellings() if len(name) > 4 and name not in ("count", "waves", "cycle")]
    return bool(
        (len(word) > 1 and _PREFIXED.fullmatch(word))
        or word.lower() in ("si", "cgs", "mev", "cm", "mol")
        or difflib.get_close_matches(word.lower()[:40], long_names, n=1, cutoff=0.82)
    )


def in_radians(unit: TableUnit) -> TableUnit:
    """Return the unit that a number of hertz means for an angular frequency. Any other unit is returned as it is."""
    if not unit.name.endswith("Hz"):
        return unit
    name = {"PHz": "rad/fs", "THz": "rad/ps", "Hz": "rad/s"}.get(unit.name, f"rad {unit.name}")
    return parse_unit(name) or TableUnit(name, ENERGY, unit.size / (2 * math.pi))
