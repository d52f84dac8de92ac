"""The instruments of the method of simulated moments: persons × situations × places × moments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.choice.formula import parse_choice
from econest.data.choice.layout import Layout
from econest.data.choice.sample import ChoiceSample
from econest.data.columns import as_numbers, check_finite, read_column
from econest.data.reading import read_frame
from econest.errors import DataError, IdentificationError, SpecificationError, listing
from econest.models.choice.mixed import MixedLogit
from econest.numerics.blocks import Block
from econest.numerics.linalg import dependent_columns, triangular
from econest.numerics.types import Array

_Read = tuple[list[str], Array, tuple[Any, ...]]
"""Names, values, and the columns of the frame that were read."""


def interior(model: Any, params: Array) -> Array:
    """Move deviations off zero, where a mixed logit's probabilities do not respond to them."""
    if not isinstance(model, MixedLogit):
        return params
    return np.where(model.lower == 0, np.maximum(params, model._default_start() / 4), params)


def ideal(fine: Any, params: Array) -> tuple[list[str], Array]:
    """Return ∂log P/∂θ for every alternative, with which the moments would be the scores."""
    working, basis = fine.conditioned()
    point = params if basis is None else np.linalg.solve(basis, params)

    def part(block: Block) -> Array:
        chances, slopes = working.probabilities(point, block, True)
        return np.asarray(slopes / np.where(chances > 0, chances, np.inf)[..., None])

    # Conditioned coordinates span the same instruments, but are no longer the named ones.
    names = [*fine.param_names] if basis is None else [f"z{k + 1}" for k in range(len(params))]
    return names, working.rows.gather(part)


def read_instruments(sample: ChoiceSample, given: Any) -> tuple[list[str], ChoiceSample]:
    """Return the instruments' names, and the sample that holds them less their mean in each case.

    The residuals of a case sum to zero, so that mean would add nothing but simulation noise.
    """
    reader = _from_terms if isinstance(given, str) else _from_columns
    names, values, used = reader(sample, given)
    offered = sample.rows["available"][..., None]
    values = values * offered
    sizes = np.abs(values).max(axis=(0, 1, 2))
    values -= values.sum(axis=2, keepdims=True) / np.maximum(offered.sum(axis=2, keepdims=True), 1)
    values *= offered
    if (constant := np.abs(values).max(axis=(0, 1, 2)) <= 1e-14 * sizes).any():
        raise IdentificationError(
            f"The instrument {listing(np.array(names)[constant])} is the same for all the "
            "alternatives of a case, so its moment is always zero. Put it in the second part of a "
            "formula, as in instruments='cost | income'."
        )
    if dependent := dependent_columns(triangular(values.reshape(-1, len(names))), 1e-9):
        raise IdentificationError(
            f"The instrument {listing(names[k] for k in dependent)} is a combination of earlier "
            "ones within cases. Remove it."
        )
    rows, columns = sample.rows.assign(instruments=values), (*sample.columns, *used)
    return names, replace(sample, rows=rows, columns=tuple(dict.fromkeys(columns)))


def _from_terms(sample: ChoiceSample, terms: str) -> _Read:
    designs = parse_choice(f"chosen ~ {terms.strip().removeprefix('~')}")[1]
    table = read_frame(sample.frame, designs, subset=sample.keep)
    if lost := table.dropped.get("missing"):
        raise _missing(terms, lost)
    own = sample.layout
    layout = Layout.of(table.predictors, own.alternatives, own.alternatives[own.base])
    values = sample.rows.gather(lambda b: layout.spread(table.rows.arrays, b, b["row"])["exog"])
    return list(layout.names), values, table.columns


def _from_columns(sample: ChoiceSample, given: Any) -> _Read:
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or "z1")
    if isinstance(given, pd.DataFrame | dict):
        columns = [(str(name), column) for name, column in given.items()]
    elif isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        columns = [(name, name) for name in given]
    elif isinstance(given, np.ndarray) and given.ndim in (1, 2):
        matrix = given.reshape(len(given), -1)
        columns = [(f"z{k + 1}", column) for k, column in enumerate(matrix.T)]
    else:
        columns = []
    if not columns:
        raise SpecificationError(
            "instruments must be terms as in the model's formula ('cost + I(cost**2) | income'), "
            "a list of column names, or a frame or matrix with a row for each row of the long "
            f"data, not {given!r:.60}."
        )
    found = []
    for name, source in columns:
        column = sample.table.column(source, "instruments")
        values, missing = read_column(column)
        if missing is not None:
            raise _missing(name, int(missing.sum()))
        found.append(as_numbers(values, name))
        check_finite(found[-1], name, column.index)
    used = tuple(source for _, source in columns if isinstance(source, str))
    return [name for name, _ in columns], np.column_stack(found)[sample.rows["row"]], used


def _missing(name: str, count: int) -> DataError:
    return DataError(
        f"The instruments ({name!r}) are missing in {count:,} of the rows that the model uses. "
        "Fill them, or drop those cases before making the model."
    )
