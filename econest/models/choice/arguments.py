"""The arguments that every model of long choice data takes: their documentation and reading."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from econest.data.choice.reading import read_choices
from econest.data.choice.sample import ChoiceSample

F = TypeVar("F", bound=Callable[..., Any])

_NAMES = (
    "formula",
    "data",
    "case",
    "alt",
    "base",
    "available",
    "panel",
    "weights",
    "freq_weights",
    "subset",
    "missing",
    "collinear",
)

_HEADING = "Parameters\n----------\n"

_POSITIONAL = """\
formula : str
    ``"chosen ~ generic | case-specific | alternative-specific"``. A term of the first part
    has one coefficient; of the second, one for each alternative but the base; of the
    third, one for each alternative. Constants are included unless ``| 0`` removes them.
    The outcome is 1 or True in the chosen row, or names the chosen alternative.
data : DataFrame or dict
    A row for each case and alternative, in any order. An absent row is unavailable."""

_OPTIONS = """\
case, alt : column name, Series or array
    The ids of the choice situation and of the alternative.
base : optional
    The alternative whose constant is zero; by default the first in sorted order, or for a
    categorical column the first category that occurs.
available : column name, Series or array, optional
    1 or True where the alternative is offered. Other rows may have missing values.
panel : column name, Series or array, optional
    The id of the person. Robust covariances and the bootstrap are then by person, and case
    ids may start again for each.
weights, freq_weights : column name, Series or array, optional
    The same in all the rows of a case, or of a person in a panel. ``weights`` make the
    sandwich the default covariance; ``freq_weights`` count repeats.
subset : booleans, column name or row labels, optional
    The rows to use.
missing : {"drop", "raise"}
    A missing value in an available row drops its whole case.
collinear : {"raise", "drop"}
    ``"drop"`` leaves out each coefficient that earlier ones make redundant."""


def documents_data(method: F) -> F:
    """Add these arguments to the docstring of a ``from_formula``, around the model's own."""
    summary, _, own = inspect.cleandoc(method.__doc__ or "").partition(_HEADING)
    entries = "\n".join(filter(None, [_POSITIONAL, own, _OPTIONS]))
    method.__doc__ = f"{summary.rstrip()}\n\n{_HEADING}{entries}\n"
    return method


def read_data(arguments: Mapping[str, Any], **options: Any) -> ChoiceSample:
    """Read the sample that a ``from_formula``'s locals describe, with `read_choices`' options."""
    return read_choices(**{name: arguments[name] for name in _NAMES}, **options)
