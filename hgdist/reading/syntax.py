"""This module parses formulas, as physicists type and paste them, into syntax trees. Nothing is executed.

The grammar is:

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom ["**" signed]
    atom    = number [unit] | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from hgdist import limits
from hgdist.errors import InputError, shown
from hgdist.reading.units import unit_pattern


class Number(NamedTuple):
    """A `Number` holds a literal value, and the unit that was written after it."""

    value: complex
    unit: str = ""


class Name(NamedTuple):
    """A `Name` refers to a variable, a parameter, a control or a constant."""

    text: str


class Apply(NamedTuple):
    """An `Apply` holds a function's name and its arguments. Negation is called "neg", and a power "**"."""

    function: str
    arguments: tuple["Node", ...]


class Chain(NamedTuple):
    """A `Chain` holds a sum or a product, taken from left to right. It is flat, so a long series is not deep."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


Node: TypeAlias = Number | Name | Apply | Chain

# These say how tightly each form binds, from the loosest to the tightest.
_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)

_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("×·⋅∙∗", "*") | {"÷": "/", "√": "sqrt"})
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_NAME = re.compile(r"(?:(?:np|numpy|math|cmath|scipy)\.)?([^\W\d]\w*)")
_OPERATOR = re.compile(r"\.?(\*\*|[*/^])|([-+(),])")
_IMAGINARY = re.compile(r"[ijIJ](?!\w)")
# This is a power of ten as a paper prints it, such as 3*10^13. With a unit after it, it is one number.
_POWER_OF_TEN = re.compile(
    r"(?:([0-9]+\.?[0-9]*|\.[0-9]+)\s*[*x]\s*)?10\s*(?:\^|\*\*)\s*(?:([+-]?[0-9]{1,3})|[({]([+-]?[0-9]{1,3})[)}])\s*"
)
_SPACE = re.compile(r"\s*")


def children(node: Apply | Chain) -> tuple[Node, ...]:
    """Return the arguments of a function, or the operands of a sum or a product."""
    return node.arguments if isinstance(node, Apply) else node.operands


def normalise(text: str) -> str:
    """Return the text with superscripts, typographic dashes and the like in their plain forms."""
    text = _SUPERSCRIPT.sub(lambda match: "^" + match[0], text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


class _Token(NamedTuple):
    """A `_Token` holds a number, a name, an operator or "end", and its index in the text."""

    item: Number | Name | str
    position: int


def _tokenise(text: str) -> list[_Token]:
    """Split a formula into tokens, the last of which is "end". A unit is part of its number's token."""
    tokens: list[_Token] = []

    def skip_spaces(position: int) -> int:
        return _SPACE.match(text, position).end()  # type: ignore[union-attr]

    position = 0
    while position < len(text):
        item: Number | Name | str
        if (power := _POWER_OF_TEN.match(text, position)) and (match := unit_pattern().match(text, power.end())):
            item = Number(float(f"{power[1] or 1}e{power[2] or power[3]}"), match[0])
        elif match := _NUMBER.match(text, position):
            value = float(re.sub("[dD]", "e", match[0]))
            after = skip_spaces(match.end())
            if suffix := _IMAGINARY.match(text, match.end()):
                item = Number(complex(0, value))
            elif re.match(r"[\w°%]|/cm", text[after : after + 3]) and (suffix := unit_pattern().match(text, after)):
                item = Number(value, suffix[0])
            else:
                item = Number(value)
            match = suffix or match
        elif match := _NAME.match(text, position):
            item = Name(match[1])
        elif match := _OPERATOR.match(text, position):
            item = (match[1] or match[2]).replace("^", "**")
        else:
            hint = {"|": " Write abs(...).", "[": " Use round parentheses.", "{": " Use round parentheses."}
            raise InputError(
                f"{shown(text[position])} (character {position + 1} of {shown(text)}) has no meaning in a formula."
                + hint.get(text[position], "")
            )
        tokens.append(_Token(item, position))
        position = skip_spaces(match.end())
    return [*tokens, _Token("end", len(text))]


class _Parser:
    """A `_Parser` parses one formula by recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = _tokenise(text)
        self._index = 0
        self._depth = 0

    def _take(self, *operators: str) -> str | None:
        """Consume and return the next token if it is one of the `operators`, and otherwise return None."""
        item = self._tokens[self._index].item
        if isinstance(item, str) and item in operators:
            self._index += 1
            return item
        return None

    def _unexpected(self, wanted: str) -> InputError:
        """Return the error for a next token that is not what was `wanted`."""
        item, position = self._tokens[self._index]
        found = "the end" if item == "end" else shown(self._text[position : position + 12])
        hint = ""
        if item == ",":
            hint = " Write decimals with a point, and thousands with no mark."
        elif wanted != "a value" and (item == "(" or not isinstance(item, str)):
            hint = " Write products with *, as in 2*x. If it is a unit, it is not a known one (letter case may matter)."
        return InputError(f"expected {wanted} at character {position + 1} of {shown(self._text)}, found {found}.{hint}")

    def parse(self) -> Node:
        node = self._sum()
        if not self._take("end"):
            raise self._unexpected("an operator")
        return node

    def _sum(self) -> Node:
        operators = []
        operands = [self._product()]
        while operator := self._take("+", "-"):
            operators.append(operator)
            operands.append(self._product())
        return Chain(tuple(operators), tuple(operands)) if operators else operands[0]

    def _product(self) -> Node:
        operators = []
        operands = [self._signed()]
        while operator := self._take("*", "/"):
            operators.append(operator)
            operands.append(self._signed())
        return Chain(tuple(operators), tuple(operands)) if operators else operands[0]

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            raise InputError(f"the formula is nested more than {limits.FORMULA_DEPTH} deep, which is the limit.")
        if sign := self._take("+", "-"):
            node = self._signed()
            node = Apply("neg", (node,)) if sign == "-" else node
        else:
            node = self._power()
        self._depth -= 1
        return node

    def _power(self) -> Node:
        is_in_parentheses = self._tokens[self._index].item == "("
        base = self._atom()
        if not self._take("**"):
            return base
        if is_in_parentheses and isinstance(base, Number) and base.unit:
            base = Chain(("*",), (Number(1.0), base))  # This keeps "(10 fs)^2" apart from "10 fs^2".
        exponent = self._signed()
        if (number := literal(exponent)) and number.unit:
            raise InputError(
                f"an exponent in {shown(self._text)} has the unit {number.unit}. Put the unit after a plain number, as "
                f"in 2^3*(1 {number.unit})."
            )
        return Apply("**", (base, exponent))

    def _expect_closing(self) -> None:
        if not self._take(")"):
            raise self._unexpected('")"')

    def _atom(self) -> Node:
        if self._take("("):
            node = self._sum()
            self._expect_closing()
            return node
        item = self._tokens[self._index].item
        if isinstance(item, str):
            raise self._unexpected("a value")
        self._index += 1
        if not (isinstance(item, Name) and self._take("(")):
            return item
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._expect_closing()
        return Apply(item.text, tuple(arguments))


@lru_cache(maxsize=4096)
def parse(text: str, longest: int = limits.FORMULA_LENGTH) -> Node:
    """Return the syntax tree of a formula of at most `longest` characters, or raise an `InputError`."""
    if len(text) > longest:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {longest:,}.")
    return _Parser(normalise(text)).parse()


def names_in(node: Node) -> set[str]:
    """Return the names that a tree uses, other than those of functions."""
    if isinstance(node, Name):
        return {node.text}
    if isinstance(node, Number):
        return set()
    return set().union(*map(names_in, children(node)))


def units_in(node: Node) -> list[str]:
    """Return the units in a tree, in the order in which they were written."""
    if isinstance(node, Name):
        return []
    if isinstance(node, Number):
        return [node.unit] if node.unit else []
    return [unit for part in children(node) for unit in units_in(part)]


def powers_of_units(node: Node) -> list[Number]:
    """Return the times, other than 1, that are raised to a power, as 50 fs is in "50 fs^2"."""
    if isinstance(node, Number | Name):
        return []
    if isinstance(node, Apply) and node.function == "**":
        base = node.arguments[0]
        if isinstance(base, Number) and base.unit.endswith("s") and base.value != 1:
            return [base]
    return [number for part in children(node) for number in powers_of_units(part)]


def unparse(node: Node, level: int = _SUM) -> str:
    """Return text that parses to the same values. `level` is how tightly the surrounding text binds."""
    if isinstance(node, Name):
        return node.text
    if isinstance(node, Number):
        real, imaginary = (repr(float(part) + 0.0).removesuffix(".0") for part in (node.value.real, node.value.imag))
        if node.value.imag:
            text = f"{real} + {imaginary}j"
            precedence = _SUM
        else:
            text = real
            precedence = _SIGNED if node.value.real < 0 else _ATOM
    elif isinstance(node, Chain):
        precedence = _SUM if node.operators[0] in "+-" else _PRODUCT
        text = unparse(node.operands[0], precedence)
        for operator, operand in zip(node.operators, node.operands[1:]):
            text += f" {operator} " if precedence == _SUM else operator
            text += unparse(operand, precedence + 1)
    elif node.function == "neg":
        text = "-" + unparse(node.arguments[0], _SIGNED)
        precedence = _SIGNED
    elif node.function == "**":
        text = f"{unparse(node.arguments[0], _ATOM)}**{unparse(node.arguments[1], _SIGNED)}"
        precedence = _POWER
    else:
        text = f"{node.function}({', '.join(map(unparse, node.arguments))})"
        precedence = _ATOM
    return f"({text})" if precedence < level else text


def literal(tree: Node) -> Number | None:
    """Return the number and unit as written if a formula is nothing more than those and a sign, and otherwise None.

    The unit may be the square or the cube of one, as in "100 fs^2".
    """
    if not isinstance(tree, Apply):
        return tree if isinstance(tree, Number) else None
    if tree.function == "neg" and (inner := literal(tree.arguments[0])):
        return Number(-inner.value, inner.unit)
    if tree.function == "**" and tree.arguments[1] in (Number(2), Number(3)):
        base, power = tree.arguments
        if isinstance(base, Number) and base.unit.isalpha():
            return Number(base.value, f"{base.unit}^{unparse(power)}")
    return None
