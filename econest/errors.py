"""The errors and warnings of econest, and the helpers that word them."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


class EconestError(Exception):
    """The root of every error that econest raises.

    Attributes
    ----------
    history : DataFrame or None
        The iterations so far, when the error ended a fit.
    """

    history: Any = None


class DataError(EconestError, ValueError):
    """The data cannot be used as they are."""


class SpecificationError(EconestError, ValueError):
    """A formula, hypothesis or option is not valid, or does not apply to this model."""


class IdentificationError(EconestError):
    """The data do not determine some of the parameters."""


class SeparationError(IdentificationError):
    """Some variables predict the outcome perfectly, so the likelihood has no maximum."""


class EconestWarning(UserWarning):
    """The root of every warning that econest gives."""


class ConvergenceWarning(EconestWarning):
    """The optimizer stopped at a point that is not known to be an optimum."""


class InferenceWarning(EconestWarning):
    """A standard error, interval or test may not mean what it usually does."""


class DataWarning(EconestWarning):
    """The data can be used, but look like a mistake."""


class SimulationWarning(EconestWarning):
    """Simulation noise or bias may matter for the result."""


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside econest, and how many calls up it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and _is_internal(frame):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def _is_internal(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in ("econest", "functools", "contextlib")


def warn(message: str, category: type[EconestWarning]) -> None:
    """Give a warning that points at the user's own line."""
    held = _held.get()
    if held is None:
        warnings.warn(message, category, stacklevel=caller()[1])
    else:
        held.append(category(message))


_held: ContextVar[list[EconestWarning] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[list[EconestWarning]]:
    """Collect econest's warnings instead of giving them, without touching the warning filters."""
    held: list[EconestWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote items for a message, cutting a long list short."""
    shown = [repr(plain_label(item)) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def plain_label(item: Any) -> object:
    """Return a NumPy number as Python's, and a date or a period as the text that users see."""
    if hasattr(item, "year"):
        return str(item).removesuffix(" 00:00:00")
    return item.item() if hasattr(item, "item") else item


def row_labels(labels: Any) -> str:
    """Quote the first few labels of the rows that a message is about."""
    return listing(labels[:5]) + ", ..." * (len(labels) > 5)


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the known names nearest to a misspelt one."""
    names = [str(item) for item in known]
    wanted = str(name).strip().casefold()
    folded = [item.strip().casefold() for item in names]
    near = [wanted] if wanted in folded else difflib.get_close_matches(wanted, set(folded), n=3)
    if near:
        matches = [item for key in near for item in names if item.strip().casefold() == key]
        return f"Did you mean {' or '.join(map(repr, matches))}?"
    return f"The names are {listing(names, 20)}." if names else "There are none."


def check_choice(option: str, value: T, valid: Collection[object]) -> T:
    """Return an option's value, or raise an error that lists the valid ones."""
    if not any(isinstance(value, type(item)) and value == item for item in valid):
        raise SpecificationError(
            f"{option}={value!r} is not valid. Use one of {listing(valid, 30)}."
        )
    return value


def check_count(option: str, value: object, least: int = 1) -> int:
    """Return an option that must be a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SpecificationError(
            f"{option} must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def check_share(option: str, value: object) -> float:
    """Return an option that must lie strictly between 0 and 1, such as ``alpha``."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise SpecificationError(f"{option} must be a number between 0 and 1, not {value!r}.")
    return float(value)
