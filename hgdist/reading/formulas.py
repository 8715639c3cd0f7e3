"""This module resolves formulas and evaluates them.

Resolving a formula fills in its parameters, converts its units to atomic units and works out its constant parts. What
is left is a number, or text that depends only on variables such as x or t. The "kind" of a value is its physical
dimension, such as `units.TIME`, or None where that is not known.
"""

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from hgdist import limits
from hgdist.errors import ErrorCollector, InputError, located, shown, suggest
from hgdist.reading import units
from hgdist.reading.dimensions import Review
from hgdist.reading.functions import FUNCTIONS, OPERATORS, SYNONYMS
from hgdist.reading.syntax import Apply, Chain, Name, Node, Number, children, names_in, parse, units_in, unparse
from hgdist.reading.units import Quantity

CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "π": math.pi, "e": math.e, "i": 1j}
_VARIABLE_SPELLINGS = {"omega": "w", "Omega": "w", "ω": "w", "W": "w", "X": "x", "Y": "y"}
_VARIABLE_KINDS = {"w": units.ENERGY, "t": units.TIME, "x": units.LENGTH, "y": units.LENGTH, "r": units.LENGTH}
_INVERSE_KINDS: dict[str | None, str] = {units.TIME: units.ENERGY, units.ENERGY: units.TIME}


def evaluate_tree(
    node: Node,
    variables: Mapping[str, Any],
    operators: Mapping[str, Callable[..., Any]] = OPERATORS,
    cache: dict[int, Any] | None = None,
) -> Any:
    """Return the value of a resolved tree. With a `cache`, a subtree that appears several times is computed once."""
    if isinstance(node, Number):
        return np.asarray(node.value)
    if isinstance(node, Name):
        return variables[node.text]
    if cache is not None and id(node) in cache:
        return cache[id(node)]
    parts = (evaluate_tree(part, variables, operators, cache) for part in children(node))
    if isinstance(node, Apply):
        total = FUNCTIONS[node.function].evaluate(*parts)
    else:
        total = next(parts)
        for operator, part in zip(node.operators, parts):
            total = operators[operator](total, part)
    if cache is not None:
        cache[id(node)] = total
    return total


def parse_resolved(text: str) -> Node:
    """Parse resolved text, which filling in the parameters may have made longer than a user may write."""
    return parse(text, 50 * limits.FORMULA_LENGTH)


@dataclass(frozen=True)
class Formula:
    """A `Formula` evaluates resolved text, which has no parameter or unit left, as a function of `variables`."""

    text: str
    variables: str  # one letter for each argument
    key: str  # the formula's name in errors

    def __call__(self, *coordinates: Any) -> Any:
        with np.errstate(all="ignore"), located(f"{self.key}: "):
            return evaluate_tree(parse_resolved(self.text), dict(zip(self.variables, coordinates)))


def _common_kind(kinds: list[str | None]) -> str | None:
    """Return the one kind of unit among values that are added or compared, or raise an `InputError`."""
    known = sorted({kind for kind in kinds if kind})
    if len(known) > 1:
        raise InputError(f"a {known[0]} is combined with a {known[1]}. One of the units is of the wrong kind.")
    return known[0] if known else None


def _finite_number(value: Any) -> Number:
    number = complex(value)
    if not cmath.isfinite(number):
        raise InputError(f"a part of it is {'NaN' if cmath.isnan(number) else 'infinite'}. It must be finite.")
    return Number(number if number.imag else number.real)


class _Folded(NamedTuple):
    """A `_Folded` holds a tree whose constant parts are worked out, and what is evident of its units."""

    node: Node
    kind: str | None  # of the whole, if it is a constant or a variable
    constant_kinds: tuple[str, ...]  # of each constant in it that has a unit, lengths aside
    term_kinds: tuple[str, ...]  # of each term that has one such unit, as a plain factor


def _leaf(node: Node, kind: str | None) -> _Folded:
    """Return a number or a variable as a `_Folded`."""
    constant_kinds = (kind,) if kind and kind != units.LENGTH and isinstance(node, Number) else ()
    # A mass or a field says nothing of its term: bare numbers make a potential of them, as in "1 amu*0.01^2*x^2/2".
    return _Folded(node, kind, constant_kinds, () if kind in (units.MASS, units.FIELD) else constant_kinds)


def _fold_chain(operators: tuple[str, ...], parts: list[_Folded]) -> _Folded:
    """Combine folded operands into a sum or a product, and work out its kinds."""
    node = Chain(operators, tuple(part.node for part in parts))
    constant_kinds = _concatenate(part.constant_kinds for part in parts)
    if operators[0] in "+-":
        kind = _common_kind([part.kind for part in parts])
        return _Folded(node, kind, constant_kinds, _concatenate(part.term_kinds for part in parts))
    factors = list(zip(("*", *operators), parts))
    kinds = [part.kind if operator == "*" else _INVERSE_KINDS.get(part.kind) for operator, part in factors if part.kind]
    term_kinds: tuple[str, ...] = ()
    if len(constant_kinds) == 1:
        term_kinds = _concatenate(part.term_kinds for operator, part in factors if operator == "*")
    return _Folded(node, kinds[0] if len(kinds) == 1 else None, constant_kinds, term_kinds)


def _fold_call(function: str, parts: list[_Folded]) -> _Folded:
    """Combine folded arguments into a call of `function`, and work out its kinds."""
    node = Apply(function_name(function, len(parts)), tuple(part.node for part in parts))
    kind = None
    if node.function in ("neg", "min", "max"):
        kind = _common_kind([part.kind for part in parts])
    elif node.function in ("band", "gauss"):
        # The arguments must be of one kind, although the result is a plain number.
        _common_kind([part.kind for part in parts])
    constant_kinds = _concatenate(part.constant_kinds for part in parts)
    term_kinds = parts[0].term_kinds if node.function == "neg" else ()
    return _Folded(node, kind, constant_kinds, term_kinds)


def _concatenate(groups: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(kind for group in groups for kind in group)


class Scope:
    """A `Scope` holds the parameters of one run, and resolves formulas with them.

    A wavelength and a length are written alike, so a parameter has two values: one for where positions are
    meant (`spatial`), and one for everywhere else. `written` has each parameter as it was given.
    """

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.written = parameters
        self.values: dict[str, tuple[Quantity, Quantity]] = {}
        problems = ErrorCollector()
        dependencies = {}
        for name, given in parameters.items():
            with problems.gather(f"parameters.{name}: "):
                dependencies[name] = names_in(tree_of(given)) & parameters.keys()
        problems.raise_any()
        try:
            order = list(TopologicalSorter(dependencies).static_order())
        except CycleError as error:
            raise InputError(f"parameters: {' needs '.join(error.args[1][:10])}. Break the circle.") from None
        self._with_units: set[str] = set()
        for name in order:
            tree = tree_of(parameters[name])
            with located(f"parameters.{name}: "):
                self.values[name] = self._both_readings(tree)
            if self._has_units(tree):
                self._with_units.add(name)

    def _both_readings(self, tree: Node) -> tuple[Quantity, Quantity]:
        """Return a parameter's value with nm and um read as wavelengths, and with them read as lengths.

        Where only one reading is possible, as in "1 nm + 2 bohr", it serves for both.
        """
        readings: list[Quantity] = []
        for spatial in (False, True):
            try:
                node, kind, *_ = self._fold(tree, "", spatial)
            except InputError:
                if spatial and not readings:
                    raise
            else:
                assert isinstance(node, Number)
                readings.append(Quantity(node.value, kind))
        return readings[0], readings[-1]

    def _look_up(self, text: str, variables: Sequence[str], spatial: bool) -> tuple[Node, str | None]:
        """Return the node and the kind of a name: a control, a parameter, a variable or a constant."""
        if text in tuple(variables)[1:] and not isinstance(variables, str):
            return Name(text), None  # a control
        variable = _VARIABLE_SPELLINGS.get(text, text)
        is_variable = variable in tuple(variables if isinstance(variables, str) else variables[:1])
        if text in self.values:
            if is_variable and text not in ("W", "X", "Y", "Omega"):
                raise InputError(
                    f'"{text}" is both a parameter and the variable of this formula. Rename the parameter.'
                )
            value, kind = self.values[text][spatial]
            return Number(value), kind
        if is_variable:
            return Name(variable), _VARIABLE_KINDS.get(variable)
        if text in CONSTANTS:
            return Number(CONSTANTS[text]), None
        here = f"The variable here is {' or '.join(variables)}. " if variables else ""
        hint = suggest(text, [*self.values, "pi"]) if self.values else "Define it under [parameters]."
        if not isinstance(variables, str):
            hint += " An unknown to be optimised goes under [controls]."
        if (len(text) > 1 or not text.isascii()) and units.unit_pattern().fullmatch(text):
            hint = f"A unit follows a number, as in (1 {text})."
        raise InputError(f"the name {shown(text)} is unknown. {here}{hint}")

    def _fold(self, node: Node, variables: Sequence[str], spatial: bool) -> _Folded:
        """Return the tree with its names and units filled in, and each constant part replaced by its value."""
        if isinstance(node, Number):
            if not node.unit:
                return _leaf(_finite_number(node.value), None)
            value, kind = units.convert(node.value.real, node.unit, spatial=spatial)
            return _leaf(_finite_number(value), kind)
        if isinstance(node, Name):
            return _leaf(*self._look_up(node.text, variables, spatial))
        parts = [self._fold(part, variables, spatial) for part in children(node)]
        folded = _fold_chain(node.operators, parts) if isinstance(node, Chain) else _fold_call(node.function, parts)
        if isinstance(folded.node, Apply) and not spatial:
            self._check_wavelengths(folded.node, children(node))
        if not all(isinstance(part.node, Number) for part in parts):
            return folded._replace(kind=None)
        with np.errstate(all="ignore"):
            return folded._replace(node=_finite_number(evaluate_tree(folded.node, {})))

    def _check_wavelengths(self, node: Apply, written: tuple[Node, ...]) -> None:
        """Raise an `InputError` if a band's edges are reversed, or a Gaussian's width is a wavelength.

        Both mistakes are natural, because frequency falls as wavelength rises.
        """
        last = node.arguments[-1]
        if node.function == "band" and isinstance(last, Number) and isinstance(node.arguments[1], Number):
            if node.arguments[1].value.real > last.value.real:
                raise InputError(
                    "the band's lower edge is above its upper edge. Swap them (the longer wavelength comes first)."
                )
        elif node.function == "gauss" and isinstance(written[2], Number | Name):
            width = written[2]
            if isinstance(last, Number) and (isinstance(width, Name) or width.unit):
                as_length = self._fold(width, "", spatial=True)
                if as_length.kind == units.LENGTH and as_length.node != last:
                    raise InputError("the width of a band cannot be a wavelength. Give it in eV, cm^-1 or THz.")

    def _has_units(self, tree: Node) -> bool:
        """Return whether a number with a unit goes into a formula, itself or through a parameter."""
        return bool(units_in(tree)) or not self._with_units.isdisjoint(names_in(tree))

    def _review(self, tree: Node, variables: Sequence[str]) -> None:
        """Raise a `MisreadError` if a formula that can be resolved would not mean what it seems to."""

        def variable(name: str) -> str | None:
            node, _ = self._look_up(name, variables, spatial=False)
            return node.text if isinstance(node, Name) else None

        def constant(node: Node) -> Any:
            # A parameter may make sense only as a length, as "1 nm + 2 bohr" does.
            with suppress(InputError):
                if not any(map(variable, names_in(node))):
                    return getattr(self._fold(node, variables, spatial=False).node, "value", None)
            return None

        review = Review(self.written, variable, constant)
        # A formula whose values are too large to compare, or whose parameters are nested too deeply, passes.
        with suppress(ArithmeticError, RecursionError):
            review.whole(tree, is_plain=variables == "w")

    def kind_of(self, given: Any) -> str | None:
        """Return the kind of unit of a constant value, or None if none is evident."""
        return self._fold(tree_of(given), "", spatial=False).kind

    def value_of(self, given: Any) -> Any:
        """Return a constant's value with each number converted first, even where `resolve` would refuse that."""
        return evaluate_tree(self._fold(tree_of(given), "", spatial=False).node, {}).item()

    def resolve(
        self, given: Any, variables: Sequence[str] = "", kind: str | None = None, *, spatial: bool = False
    ) -> Any:
        """Return a number, or the text of a `Formula` in `variables`. `kind` is the only kind of unit allowed.

        `variables` is a string of letters, or a tuple of one letter and the names of controls.
        """
        tree = tree_of(given)
        folded = self._fold(tree, variables, spatial)
        node = folded.node
        found_kinds = (folded.kind,) if isinstance(node, Number) else folded.term_kinds
        for found in found_kinds:
            if kind and found and found != kind:
                raise InputError(f"{shown(given)} is a {found}, and a {kind} is needed here. Change the unit.")
        if not spatial and not isinstance(tree, Number) and self._has_units(tree):
            self._review(tree, variables)
        return node.value + 0.0 if isinstance(node, Number) else unparse(node)


def function_name(written: str, arguments: int) -> str:
    """Return a function's canonical name, after checking that it takes this number of arguments."""
    name = SYNONYMS.get(written.lower(), written.lower())
    if name not in FUNCTIONS:
        known = [name for name in FUNCTIONS if name not in ("neg", "**")]
        raise InputError(f"{shown(written)} is not a function (a product needs a *). {suggest(written, known)}")
    arity = FUNCTIONS[name].arity
    if arguments != arity:
        raise InputError(f"{written} takes {arity} arguments, and is given {arguments}.")
    return name


def tree_of(given: Any) -> Node:
    """Return the syntax tree of a value that is a number or the text of a formula."""
    if isinstance(given, str):
        return parse(given)
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise InputError(f"expected a number or a formula, found {shown(given)}.")
    return Number(math.inf if abs(given) > 1e308 else float(given))
