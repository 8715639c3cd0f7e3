"""This module holds the errors that are meant for the user. Each says where, what was found and what to do."""

import difflib
import numbers
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An `InputError` reports one or more mistakes in the user's input.

    Attributes:
        problems: one message for each thing that is wrong, with its place and its remedy.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class MisreadError(InputError):
    """A `MisreadError` refuses input that has two meanings, and gives the spelling of each."""


class StorageError(OSError):
    """A `StorageError` means that a file cannot be read or written, and that retrying has not helped."""


class BadPathError(StorageError):
    """A `BadPathError` is a storage error that the path itself causes, for example by its permissions."""


class ErrorCollector:
    """An `ErrorCollector` gathers input errors, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, *problems: str) -> None:
        """Record each of the `problems` that has not been recorded yet."""
        self.found.extend(problem for problem in problems if problem not in self.found)

    @contextmanager
    def gather(self, prefix: str = "") -> Iterator[None]:
        """Catch an `InputError` in the block, and record its problems with `prefix` before each."""
        try:
            yield
        except InputError as error:
            self.add(*(prefix + problem for problem in error.problems))

    def raise_any(self) -> None:
        """Raise one `InputError` with all the recorded problems, if there are any."""
        if self.found:
            raise InputError(*self.found)


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix` before each problem of an input error that passes through."""
    try:
        yield
    except InputError as error:
        raise type(error)(*(prefix + problem for problem in error.problems)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the `known` name nearest to `word`, or lists the names if none is near."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:100], by_lower, n=1)
    if near:
        return f'Did you mean "{by_lower[near[0]]}"?'
    return f"Choose from: {', '.join(list(by_lower.values())[:40])}." if by_lower else "None is defined."


def expect(value: object, kind: Any, key: str, wanted: str) -> None:
    """Raise an `InputError` if the Python argument `key` is not of the `kind`, a class or a union of classes."""
    if not isinstance(value, kind):
        found = shown(value) if isinstance(value, str | float | int | None) else f"of the type {type(value).__name__}"
        raise InputError(f"{key}: is {found}, and must be {wanted}.")


def expect_numbers(**values: object) -> None:
    """Raise an `InputError` if any of the keyword arguments is not a real number."""
    for key, value in values.items():
        expect(value, numbers.Real, key, "a number")


def shown(value: object, max_length: int = 60) -> str:
    """Return the repr of a user's value, cut short enough to quote in a message."""
    text = repr(value)
    return text if len(text) <= max_length else text[: max_length - 3] + "..."


def root_cause(error: BaseException) -> str:
    """Describe the first error of a chain. Dask wraps a refused connection or a bad certificate in a timeout."""
    while error.__cause__ is not None:
        error = error.__cause__
    return f"{type(error).__name__}: {error}".removesuffix(": ")


@contextmanager
def relabelled(table: str, other: str) -> Iterator[None]:
    """Replace the name `table` by `other` in the keys that an input error from the block names."""
    try:
        yield
    except InputError as error:
        raise InputError(*(re.sub(rf"\b{table}(?=\.\w|: )", other, problem) for problem in error.problems)) from None
