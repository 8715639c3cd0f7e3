"""This module rewrites arrays, as programs print them, into plain rows of numbers.

Every line above the numbers keeps its line number.
"""

import re

from hgdist.errors import InputError

_REAL = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?"
_OPENING = re.compile(r"^[ \t]*+(?:\w++[ \t]*+=[ \t]*+)?(?:[\w.]++\()?(?=[\[{][\s\[{(]*+[-+.]*+\d)", re.MULTILINE)
_CLOSING = re.compile(r"(?:,\s*+(?:dtype|shape)=[^\n]*+)?[);\s]*+")
_PAIR = re.compile(rf"\([ \t]*+({_REAL})[ \t]*+,[ \t]*+({_REAL})[ \t]*+\)")
_SPARSE_ENTRY = re.compile(r"^[ \t]*+\((\d++), ?(\d++)\)[ \t]++(?=[-+.\d]|\([^,\n]*+$)", re.MULTILINE)
_COMMON_FACTOR = re.compile(rf"^[ \t]*+({_REAL})[ \t]*+\*[ \t]*+$", re.MULTILINE)


def _bracketed_rows(text: str) -> str:
    """Rewrite an array in the brackets of numpy, Python, MATLAB or Mathematica as one line per row."""
    opening = _OPENING.search(text)
    end = max(text.rfind("]"), text.rfind("}")) + 1
    if not (opening and end > opening.end() and _CLOSING.fullmatch(text, end)):
        return text
    body = text[opening.end() : end].replace("*^", "e").translate(str.maketrans("{}", "[]"))
    if "..." in body:
        raise InputError('the printed array has "..." in place of some entries. Write it with numpy.savetxt.')
    if re.match(r"\[\s*+\[\s*+\[", body):
        raise InputError("the printed array has more than two dimensions. Write one matrix to a file.")
    body = re.sub(rf"(?<=[\d.])[ \t]*+([-+])[ \t]*+(?={_REAL}[ij])", r"\1", body)
    pieces = re.split(r"[\];]", body)
    row_lengths = {len(line.split()) for line in body.strip("[] \n").split("\n")}
    if body.count("[") == 1 and ";" not in body and len(row_lengths) == 1:
        pieces = body.split("\n")
    rows = (" ".join(re.sub(r"[\[\],]", " ", piece).split()) for piece in pieces)
    return text[: opening.start()] + "\n".join(filter(None, rows))


def plain_rows(text: str) -> tuple[str, float]:
    """Return the text as plain rows, and the common factor that MATLAB has taken out of its numbers."""
    if sparse := _SPARSE_ENTRY.search(text):
        text = "\n" * text.count("\n", 1, sparse.start()) + "row column value\n" + text[sparse.start() :]
        text = _SPARSE_ENTRY.sub(r"\1 \2 ", text)
    # Fortran writes a complex number as (re,im). With whole numbers alone, that may be a spreadsheet's negative number.
    if any("." in pair[0] for pair in _PAIR.finditer(text)):
        text = _PAIR.sub(lambda pair: f"({pair[1]}{'' if pair[2][0] in '+-' else '+'}{pair[2]}j)", text)
    text = re.sub(rf"(?<=\d) ([-+]) (?={_REAL}[ij]\b)", r"\1", _bracketed_rows(text))
    factors = _COMMON_FACTOR.findall(text)
    if len(factors) > 1:
        raise InputError("holds several arrays as MATLAB shows them. Write one to a file, with writematrix.")
    factor = float(factors[0].lower().replace("d", "e")) if factors else 1.0
    return _COMMON_FACTOR.sub("", text), factor
