"""The grammar of formulas: from text, as physicists type and paste it, to a tree. Nothing is executed."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from hgdist import limits
from hgdist.errors import InputError, shown
from hgdist.reading.units import unit_pattern


class Number(NamedTuple):
    value: complex
    unit: str = ""


class Name(NamedTuple):
    text: str


class Apply(NamedTuple):
    """A function, "neg" or "**", with its arguments."""

    function: str
    arguments: tuple["Node", ...]


class Chain(NamedTuple):
    """A sum or a product, taken from left to right. It is flat, so that a long series is not deep."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


Node: TypeAlias = Number | Name | Apply | Chain

_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("×·⋅∙∗", "*") | {"÷": "/", "√": "sqrt"})
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_NAME = re.compile(r"(?:(?:np|numpy|math|cmath|scipy)\.)?([^\W\d]\w*)")
_OPERATOR = re.compile(r"\.?(\*\*|[*/^])|([-+(),])")
_IMAGINARY = re.compile(r"[ijIJ](?!\w)")
_SPACE = re.compile(r"\s*")


def normalise(text: str) -> str:
    text = _SUPERSCRIPT.sub(lambda match: "^" + match[0], text)
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


class _Token(NamedTuple):
    item: Number | Name | str
    position: int


def _tokenise(text: str) -> list[_Token]:
    tokens: list[_Token] = []

    def skip(position: int) -> int:
        return _SPACE.match(text, position).end()  # type: ignore[union-attr]

    position = 0
    while position < len(text):
        item: Number | Name | str
        if match := _NUMBER.match(text, position):
            value = float(re.sub("[dD]", "e", match[0]))
            after = skip(match.end())
            if suffix := _IMAGINARY.match(text, match.end()):
                item = Number(complex(0, value))
            elif re.match(r"\w|/cm", text[after : after + 3]) and (suffix := unit_pattern().match(text, after)):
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
        position = skip(match.end())
    return [*tokens, _Token("end", len(text))]


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens, self._index, self._depth = text, _tokenise(text), 0, 0

    def _take(self, *operators: str) -> str | None:
        item = self._tokens[self._index].item
        if isinstance(item, str) and item in operators:
            self._index += 1
            return item
        return None

    def _unexpected(self, wanted: str) -> InputError:
        item, position = self._tokens[self._index]
        found = "the end" if item == "end" else shown(self._text[position : position + 12])
        hint = ""
        if item == ",":
            hint = " Write decimals with a point."
        elif wanted != "a value" and (item == "(" or not isinstance(item, str)):
            hint = " Write products with *, as in 2*x. If it is a unit, it is not a known one (letter case may matter)."
        return InputError(f"expected {wanted} at character {position + 1} of {shown(self._text)}, found {found}.{hint}")

    def parse(self) -> Node:
        node = self._sum()
        if not self._take("end"):
            raise self._unexpected("an operator")
        return node

    def _sum(self) -> Node:
        operators, operands = [], [self._product()]
        while operator := self._take("+", "-"):
            operators.append(operator)
            operands.append(self._product())
        return Chain(tuple(operators), tuple(operands)) if operators else operands[0]

    def _product(self) -> Node:
        operators, operands = [], [self._signed()]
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
            node = self._atom()
            if self._take("**"):
                node = Apply("**", (node, self._signed()))
        self._depth -= 1
        return node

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
    if len(text) > longest:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {longest:,}.")
    return _Parser(normalise(text)).parse()


def names_in(node: Node) -> set[str]:
    if isinstance(node, Name):
        return {node.text}
    return set() if isinstance(node, Number) else set().union(*map(names_in, node[1]))


def units_in(node: Node) -> list[str]:
    if isinstance(node, Number):
        return [node.unit] if node.unit else []
    return [] if isinstance(node, Name) else [unit for part in node[1] for unit in units_in(part)]


def powers_of_units(node: Node) -> list[Number]:
    """The times, other than 1, that are raised to a power, as 50 fs is in "50 fs^2"."""
    if isinstance(node, Number | Name):
        return []
    if node[0] == "**" and isinstance(base := node[1][0], Number) and base.unit.endswith("s") and base.value != 1:
        return [base]
    return [each for part in node[1] for each in powers_of_units(part)]


def unparse(node: Node, level: int = 0) -> str:
    """Text that parses to the same values. `level` is how tightly the surroundings bind, from 0 to 4."""
    if isinstance(node, Name):
        return node.text
    if isinstance(node, Number):
        real, imaginary = (repr(float(part) + 0.0).removesuffix(".0") for part in (node.value.real, node.value.imag))
        if node.value.imag:
            text, precedence = f"{real} + {imaginary}j", 0
        else:
            text, precedence = real, 2 if node.value.real < 0 else 4
    elif isinstance(node, Chain):
        precedence = 0 if node.operators[0] in "+-" else 1
        text = unparse(node.operands[0], precedence)
        for operator, operand in zip(node.operators, node.operands[1:]):
            text += (operator if precedence else f" {operator} ") + unparse(operand, precedence + 1)
    elif node.function == "neg":
        text, precedence = "-" + unparse(node.arguments[0], 2), 2
    elif node.function == "**":
        text, precedence = f"{unparse(node.arguments[0], 4)}**{unparse(node.arguments[1], 2)}", 3
    else:
        text, precedence = f"{node.function}({', '.join(map(unparse, node.arguments))})", 4
    return f"({text})" if precedence < level else text
