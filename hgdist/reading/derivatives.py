"""This module differentiates formulas exactly, by applying the chain rule to their syntax trees.

It gives the field of a vector potential, e(t) = -dA/dt, and the derivative de/dc by each control c. All values are in
atomic units. A result has the shape of t, or is a scalar if it does not depend on t.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hgdist.errors import located
from hgdist.reading.formulas import evaluate_tree, parse_resolved
from hgdist.reading.functions import OPERATORS
from hgdist.reading.syntax import Apply, Chain, Name, Node, Number, children, parse

ZERO, ONE = Number(0.0), Number(1.0)
# Each function has one partial derivative per argument, separated by semicolons. The arguments are z, u and v.
_PARTIALS = {
    "exp": "exp(z)",
    "sin": "cos(z)",
    "cos": "-sin(z)",
    "tan": "1/cos(z)^2",
    "sinh": "cosh(z)",
    "cosh": "sinh(z)",
    "tanh": "sech(z)^2",
    "sech": "-sech(z)*tanh(z)",
    "arctan": "1/(1 + z^2)",
    "arcsinh": "1/sqrt(1 + z^2)",
    "arcsin": "1/sqrt(1 - z^2)",
    "arccos": "-1/sqrt(1 - z^2)",
    "arctanh": "1/(1 - z^2)",
    "arccosh": "1/sqrt(z - 1)/sqrt(z + 1)",
    "sqrt": "0.5/sqrt(z)",
    "log": "1/z",
    "log10": "1/z/log(10)",
    "log2": "1/z/log(2)",
    "erf": "exp(-z^2)/sqrt(arctan(1))",
    "step": "0",
    "band": "0; 0; 0",
    "gauss": "(u - z)/v^2*gauss(z, u, v); (z - u)/v^2*gauss(z, u, v); (z - u)^2/v^3*gauss(z, u, v)",
    "min": "step(u - z); 1 - step(u - z)",
    "max": "step(z - u); 1 - step(z - u)",
    "**": "u*z^(u - 1); log(z)*z^u",
}
# These have no complex derivative, so each rule is written in the argument z and the argument's derivative u.
_NON_HOLOMORPHIC = {
    "neg": "-u",
    "real": "real(u)",
    "imag": "imag(u)",
    "conj": "conj(u)",
    "abs": "real(conj(sign(z))*u)",
    "sign": "1j*sign(z)*imag(u/z)",
}
# Zero times infinity counts as zero. It arises where a pulse is switched off, or begins as a root such as sqrt(t).
_ZERO_SAFE_OPERATORS = OPERATORS | {"*": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b)}


def _substitute(template: Node, arguments: Sequence[Node]) -> Node:
    """Return `template` with the `arguments` in place of z, u and v."""
    if isinstance(template, Name):
        return arguments["zuv".index(template.text)]
    if isinstance(template, Number):
        return template
    parts = tuple(_substitute(part, arguments) for part in children(template))
    return Apply(template.function, parts) if isinstance(template, Apply) else Chain(template.operators, parts)


def _is_zero(node: Node) -> bool:
    return isinstance(node, Number) and node.value == 0


def _times(left: Node, right: Node) -> Node:
    return ZERO if _is_zero(left) or _is_zero(right) else Chain(("*",), (left, right))


def _sum(signs: Sequence[str], terms: Sequence[Node]) -> Node:
    """Return the signed sum of the terms, leaving out those that are zero."""
    kept = [(sign, term) for sign, term in zip(signs, terms) if not _is_zero(term)]
    if not kept:
        return ZERO
    kept_signs, kept_terms = zip(*kept)
    return Chain(kept_signs, (ZERO, *kept_terms))


def derivative(tree: Node, variable: str) -> Node:
    """Return the derivative of `tree` by a real variable. It shares subtrees with `tree`, and within itself."""
    cache: dict[int, Node] = {}

    def product_rule(factors: Sequence[Node], derivatives: Sequence[Node]) -> tuple[Node, Node]:
        """Return the product and its derivative. Halving keeps the tree of a long product shallow and small."""
        if len(factors) == 1:
            return factors[0], derivatives[0]
        half = len(factors) // 2
        left, d_left = product_rule(factors[:half], derivatives[:half])
        right, d_right = product_rule(factors[half:], derivatives[half:])
        return _times(left, right), _sum("++", [_times(d_left, right), _times(left, d_right)])

    def differentiate(node: Node) -> Node:
        if isinstance(node, Number | Name):
            return ONE if isinstance(node, Name) and node.text == variable else ZERO
        if id(node) not in cache:
            derivatives = [differentiate(part) for part in children(node)]
            cache[id(node)] = ZERO if all(map(_is_zero, derivatives)) else apply_rule(node, derivatives)
        return cache[id(node)]

    def apply_rule(node: Apply | Chain, derivatives: list[Node]) -> Node:
        """Return the derivative of `node`, given the `derivatives` of its arguments or operands."""
        if isinstance(node, Apply):
            if node.function in _NON_HOLOMORPHIC:
                return _substitute(parse(_NON_HOLOMORPHIC[node.function]), [node.arguments[0], derivatives[0]])
            partials = [_substitute(parse(text), node.arguments) for text in _PARTIALS[node.function].split(";")]
            return _sum("+++", [_times(partial, inner) for partial, inner in zip(partials, derivatives)])
        if node.operators[0] in "+-":
            return _sum(("+", *node.operators), derivatives)
        factors = list(node.operands)
        for k, operator in enumerate(node.operators, 1):
            if operator == "/":
                derivatives[k] = _times(_substitute(parse("-1/z^2"), [factors[k]]), derivatives[k])
                factors[k] = Chain(("/",), (ONE, factors[k]))
        return product_rule(factors, derivatives)[1]

    return differentiate(tree)


class FieldFormula:
    """A `FieldFormula` evaluates the field e(t, **controls), and its derivatives, from resolved text.

    With `is_potential`, the text is a vector potential A, and e = -dA/dt. `key` names the formula in errors.
    """

    def __init__(self, text: str, key: str, controls: Sequence[str], *, is_potential: bool) -> None:
        tree = parse_resolved(text)
        self.is_potential = is_potential
        self._key = key
        self._tree = Apply("neg", (derivative(tree, "t"),)) if is_potential else tree
        self._derivatives = {name: derivative(self._tree, name) for name in controls}

    def __call__(self, t: Any, /, **controls: float) -> Any:
        with np.errstate(all="ignore"), located(f"{self._key}: "):
            return evaluate_tree(self._tree, {"t": t, **controls}, _ZERO_SAFE_OPERATORS, {})

    def jacobian(self, t: Any, /, **controls: float) -> dict[str, Any]:
        """Return the derivative of the field by each control, at the times `t`."""
        cache: dict[int, Any] = {}
        with np.errstate(all="ignore"), located(f"{self._key}: "):
            return {
                name: evaluate_tree(tree, {"t": t, **controls}, _ZERO_SAFE_OPERATORS, cache)
                for name, tree in self._derivatives.items()
            }


class ControlFormula:
    """A `ControlFormula` evaluates a number that depends on the controls, and its derivatives, from resolved text."""

    def __init__(self, text: str, key: str, controls: Sequence[str]) -> None:
        self._formula = FieldFormula(text, key, controls, is_potential=False)

    def __call__(self, /, **controls: float) -> Any:
        return self._formula(0.0, **controls)

    def gradient(self, /, **controls: float) -> dict[str, Any]:
        """Return the derivative by each control."""
        return self._formula.jacobian(0.0, **controls)
