"""This module finds a column's role and unit in its heading, and splits a line of text into headings.

A role is the quantity that a column holds, such as "t" or "energy". A label is a word that only qualifies it, such as a
state or a method.
"""

import re
from collections.abc import Iterator

from hgdist.errors import InputError, shown
from hgdist.reading.syntax import normalise
from hgdist.reading.tables.spellings import TableUnit, parse_unit, resembles_unit

# These words name each role, in the singular.
ROLES = {
    "t": "t time tlist tgrid ts delay zeit temps tempo",
    "w": "w omega ω frequency frequencies freq f nu ν wlist photon wavenumber",
    "wavelength": "wavelength lambda λ wl lam wellenlänge",
    "x": "x r q z distance dist position coordinate bond length separation",
    "energy": "e v u h energy energies potential pot pes level eigenvalue hamiltonian h0",
    "dipole": "mu μ d dipole dip dm tdm moment transition",
    "field": "field e efield eps epsilon ε drive pulse electric",
    "amplitude": "amplitude amp a",
    "intensity": "intensity int i spectrum spectral power counts signal psd irradiance",
    "phase": "phase phi φ ϕ",
}
_AXES = ("t", "w", "wavelength", "x")
MAX_HEADING_WORDS = 7
_LABELS = (
    "total tot rel relative abs absolute ground excited state gs es ref corr corrected scf elec electronic nuc eff "
    "min max real re imag im value val data fit calc exp morse harmonic singlet triplet sigma pi adiabatic diabatic "
    "left right up down in out opt optimal optimised optimized guess initial final laser grid list array column col "
    "index order ascending descending basis eigenbasis vacuum gas water space matrix row rows columns n normalised "
    "normalized smooth raw mean avg shifted perm permanent par perp xx yy zz hf dft mp ccsd fci ci cas casscf mrci "
    "b3lyp pbe new old response strength curve scan measured retrieved sample "
)
_KNOWN_WORDS = set(" ".join([*ROLES.values(), _LABELS]).split())
_BASIS_SET = re.compile(r"(?i)(?:aug|cc|def2|sto|ano|pv|av|[36]-[23]1).*")
_BRACKETED = re.compile(r"[(\[{<]((?:[^()\[\]{}<>]|[({][^(){}]*[)}]){1,60})[)\]}>]")
_FACTOR = re.compile(r"(?:[*/]|\bx|_x?)\s*10+\b|(?<![a-zA-Z\d])1[eE][-+]?\d|10\^|10\*\*")
# In a phrase such as "intensity at 800 nm", the unit is not the column's.
_QUANTITY = re.compile(r"\s(?:at|for|with|@)\s+\d[\d.]*\s*[^\s(\[]+")


class UnknownUnit(InputError):
    """An `UnknownUnit` reports a word that stands where a unit would, and is not a known one."""

    def __init__(self, word: str, place: str) -> None:
        super().__init__(f"{shown(word)} in {shown(place.strip())} may be a unit, and is not a known one.")


def words_in(text: str) -> list[str]:
    """Return the runs of letters and digits in a text."""
    return re.findall(r"[^\W_]+", normalise(text))


def name_words(heading: str) -> set[str]:
    """Return a heading's whole words in lower case. "SpectralPhase" is two, and "a.u." is none."""
    text = re.sub(r"(?i)\b(?:a\.? ?u\b|arb\w*\.? ?u\w*)\.?", " ", normalise(heading[:200]))
    return {word.lower() for word in words_in(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text))}


def mentions_role(text: str, *roles: str) -> bool:
    """Return whether any word of `text` names one of the roles."""
    known = " ".join(ROLES.get(role, "") for role in roles).split()
    return any(word.lower() in known or word.lower().removesuffix("s") in known for word in words_in(text))


def has_role(heading: str, *roles: str) -> bool:
    """Return whether a heading names one of the roles, by its first word or by a later one that is spelt out.

    Thus "E(t)" is not a time, and "Bond length" is an x.
    """
    found = words_in(_BRACKETED.sub(" ", normalise(heading)))
    return mentions_role(" ".join(found[:1] + [word for word in found[1:] if len(word) > 3]), *roles)


def is_label(word: str) -> bool:
    """Return whether a word where a unit could stand is plainly something else: a state, an axis or a method."""
    if word.lower() in _KNOWN_WORDS or word.lower().removesuffix("s") in _KNOWN_WORDS or len(word) == 1:
        return True
    return not resembles_unit(word) and (word.isupper() or bool(re.search(r"\d", word) or _BASIS_SET.fullmatch(word)))


def _unit_in_brackets(content: str, kind: str | None) -> TableUnit | None:
    """Return the unit that the content of a pair of brackets names, as a whole or in one of its parts."""
    parts = [content, *re.split(r"[,;:=]|\bin\b", content)]
    return next(filter(None, (parse_unit(part, kind) for part in parts)), None)


def _is_unit_not_label(unit: TableUnit, text: str, kind: str | None) -> bool:
    """Return whether `text`, which spells `unit`, is meant as that unit.

    A single letter is a label, unless it is a unit of the kind that is wanted: A is a unit in r_A, but not in E_A.
    """
    if len(text.strip()) > 1:
        return True
    return unit.kind == kind and (text.strip() == "A" or unit.name != "angstrom" or text == "Å")


def _trailing_unit(text: str, kind: str | None) -> tuple[TableUnit | None, str]:
    """Return the unit that ends `text`, or None, and the text that stands before it."""
    for start in [0, *(mark.end() for mark in re.finditer(r"[\s_/,:=.-]+", text))]:
        rest = text[start:]
        unit = parse_unit(rest, kind)
        if not unit:
            continue
        if start:
            is_unit = _is_unit_not_label(unit, rest, kind)
        else:
            # Alone, a heading must be more than a symbol to be a unit.
            is_unit = rest == "Å" or (len(rest) > 1 and not mentions_role(rest, *ROLES))
        if is_unit:
            return unit, text[:start]
    # A remark may follow the unit, as in "energy in eV above the minimum".
    if phrase := re.search(r"\bin (\S{2,}) ([^\d/^]+)$", text):
        unit = parse_unit(phrase[1], kind)
        remark = phrase[2].split()
        if unit and not any(word == "per" or parse_unit(word) or resembles_unit(word) for word in remark):
            return unit, text[: phrase.start()]
    if text.lower().startswith("wavenumber"):
        return parse_unit("cm-1"), text
    # The name and the unit may be run together, as in EnergyeV.
    for cut in range(1, min(len(text) - 1, 12)):
        if text[:cut].isalpha() and mentions_role(text[:cut], *ROLES) and not is_label(text):
            unit = parse_unit(text[cut:], kind)
            if unit and unit.kind == kind:
                return unit, ""
    return None, text


def unit_in_heading(heading: str, kind: str | None) -> TableUnit | None:
    """Return the unit that a heading names, or None. Raise `UnknownUnit` for a word that may be an unknown unit."""
    text = _QUANTITY.sub("", normalise(heading[:200])).strip("#%! ")
    possible_units: list[str] = []
    unit = None
    rest = text
    # Brackets around a final exponent, as in cm^(-1), are part of the unit.
    if not re.search(r"\^[({]-?\d[)}]\$?$", text):
        rest = _BRACKETED.sub(" ", text).strip()
        for content in _BRACKETED.findall(text):
            if (found := _unit_in_brackets(content, kind)) and _is_unit_not_label(found, content, kind):
                unit = found
            elif _FACTOR.search(content) or re.search(r"[/^]|-\d$", content):
                if not _BASIS_SET.match(content.rpartition("/")[2]):
                    possible_units.append(content)
            else:
                possible_units += [word for word in words_in(content) if not is_label(word)]
    if unit is None:
        unit, rest = _trailing_unit(rest, kind)
    if factor := _FACTOR.search(rest):
        raise UnknownUnit(rest[factor.start() :].strip(), heading)
    if unit is not None:
        # It must not be the tail of a longer unit, as in kcal/Å or "milli eV".
        words = words_in(rest)
        if len(words) > 1 and not is_label(words[-1]):
            last = words[-1]
            if parse_unit(last) or re.fullmatch("milli|micro|kilo|per|inverse|inv", last):
                raise UnknownUnit(f"{last} {unit.name}", heading)
        return unit
    for before, word in re.findall(r"([/_]\s*|\bin\s+|)([^\W_]+)", rest)[1:]:
        if not is_label(word) and (before or parse_unit(word, kind) or resembles_unit(word)):
            ends_in_basis_set = "/" in rest and _BASIS_SET.search(rest.rpartition("/")[2])
            if not ends_in_basis_set:
                possible_units.append(word)
    if possible_units:
        raise UnknownUnit(possible_units[0], heading)
    return None


def _spaced_words(line: str) -> list[str]:
    """Split a line at white space, keeping brackets, quotients and "photon energy" whole."""
    return re.findall(r"(?:(?i:photon )|[(\[][^)\]]{0,40}[)\]]|\S)+", re.sub(r"\s*/\s*", "/", line))


def _split_at_spaces(line: str) -> list[str]:
    """Split a line into headings at white space, keeping each unit with the name before it."""
    headings: list[str] = []
    for word in _spaced_words(line):
        joined = headings[-1].rpartition("/")[2].rpartition(" in ")[2] + " " + word if headings else ""
        if headings and (word[0] in "([" or word == "in" or headings[-1].endswith(" in") or parse_unit(joined)):
            headings[-1] += " " + word
        else:
            headings.append(word)
    return headings


def _split_at_roles(line: str) -> list[str]:
    """Split a line into headings wherever it turns from an axis to a value, or back.

    A heading may then have several words. The result is empty unless every heading has a role.
    """
    headings: list[str] = []
    for word in _spaced_words(line):
        name = " ".join(words_in(word)[:1])
        is_name = mentions_role(name, *ROLES) and word[0] not in "([" and (len(name) > 5 or not parse_unit(word))
        if not headings or (is_name and mentions_role(name, *_AXES) != has_role(headings[-1], *_AXES)):
            headings.append(word)
        else:
            headings[-1] += " " + word
    return headings if all(has_role(heading, *ROLES) for heading in headings) else []


def headings_one_per_line(lines: list[str]) -> list[str]:
    """Return the lines as the headings of as many columns, or an empty list if they are not.

    They are headings if they are numbered in order, or if they name an axis and then its values.
    """
    numbered = []
    for k, line in enumerate(lines, 1):
        numbered.append(re.fullmatch(rf"(?i)(?:col(?:umn)?\.?\s*)?\(?{k}\s*[:.)=-]\s*(.+)", line))
    if all(numbered):
        return [match[1] for match in numbered if match]
    are_single = all(len(_split_at_roles(line)) == 1 and len(line.split()) <= MAX_HEADING_WORDS for line in lines)
    if are_single and has_role(lines[0], *_AXES) and not any(has_role(line, *_AXES) for line in lines[1:]):
        return lines
    return []


def candidate_headings(line: str) -> Iterator[list[str]]:
    """Yield the ways in which a line of text may be a row of headings, the likeliest first."""
    line = re.sub(r"(?i)^\s*(?:columns?|fields|variables)\s*[:=]", "", line[:2000]).strip()
    for separator in (r"\t+", r"\s{2,}", r"[,;|](?![^(\[]*[)\]])"):
        yield [cell.strip(" \"'") for cell in re.split(separator, line)]
    yield re.findall(r'"([^"]*)"', line)
    yield _split_at_roles(line)
    words = _split_at_spaces(line)
    yield words
    yield [each.strip() for each in re.findall(r"[^()\[\]]{1,100}[(\[][^()\[\]]{1,30}[)\]]", line)]
    with_units: list[str] = []
    for word in words:
        if with_units and len(word) > 1 and parse_unit(word):
            with_units[-1] += " " + word
        else:
            with_units.append(word)
    yield with_units
