"""Errors meant for the user: each says where, what was found and what to do."""

import difflib
import numbers
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Bad input.

    Attributes:
        problems: one message for each thing that is wrong, with its place and its remedy.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class StorageError(OSError):
    """A file cannot be read or written, and trying again has not helped."""


class BadPathError(StorageError):
    """The cause is the path itself, such as its permissions."""


class ErrorCollector:
    """Gathers input errors, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, *problems: str) -> None:
        self.found.extend(problem for problem in problems if problem not in self.found)

    @contextmanager
    def gather(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(*(prefix + problem for problem in error.problems))

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix` before each problem of an input error that passes through."""
    try:
        yield
    except InputError as error:
        raise InputError(*(prefix + problem for problem in error.problems)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` names, or lists them."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:100], by_lower, n=1)
    if near:
        return f'Did you mean "{by_lower[near[0]]}"?'
    return f"Choose from: {', '.join(list(by_lower.values())[:40])}." if by_lower else "None is defined."


def expect(value: object, kind: Any, key: str, wanted: str) -> None:
    """Refuse an argument from Python that is not of the `kind`: a class, or a union of classes."""
    if not isinstance(value, kind):
        found = shown(value) if isinstance(value, str | float | int | None) else f"of the type {type(value).__name__}"
        raise InputError(f"{key}: is {found}, and must be {wanted}.")


def expect_numbers(**values: object) -> None:
    for key, value in values.items():
        expect(value, numbers.Real, key, "a number (from Python, without a unit)")


def shown(value: object, max_length: int = 60) -> str:
    """A user's value, short enough to quote in a message."""
    text = repr(value)
    return text if len(text) <= max_length else text[: max_length - 3] + "..."


def root_cause(error: BaseException) -> str:
    """The first error of a chain. Dask wraps a refusal or a bad certificate in a timeout."""
    while error.__cause__ is not None:
        error = error.__cause__
    return f"{type(error).__name__}: {error}".removesuffix(": ")


@contextmanager
def relabelled(table: str, other: str) -> Iterator[None]:
    """Make the errors that name a key of `table` name the `other`."""
    try:
        yield
    except InputError as error:
        raise InputError(*(re.sub(rf"\b{table}(?=\.\w|: )", other, problem) for problem in error.problems)) from None
