"""From a frame and formulas to a sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data import columns
from econest.data.arrays import read_arrays
from econest.data.columns import Values
from econest.data.factors import Factor, MissingRows
from econest.data.formula import Terms, parse_terms
from econest.data.frames import read_subset, snapshot
from econest.data.inputs import Inputs
from econest.data.partitions.reading import Reader, bind, read_partitions
from econest.data.partitions.sample import PartitionedSample
from econest.data.predictors import Predictors
from econest.data.recipe import Recipe
from econest.data.sample import Sample, Selection, weight_columns
from econest.data.variables import Variable, slot
from econest.errors import DataError, SpecificationError
from econest.numerics.blocks import Block, Rows
from econest.numerics.partitions import is_dask, refuse_dask


def read_frame(
    data: Any,
    designs: Mapping[str, Terms] | None = None,
    *,
    outcome: str | None = None,
    numeric: Iterable[tuple[str, str, int]] = (),
    labels: Sequence[str] = (),
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Sample:
    """Read all of a model's inputs under one row mask.

    Parameters
    ----------
    data : DataFrame or dict
        A Dask DataFrame gives a `PartitionedSample`; it cannot serve ``numeric``.
    designs : mapping of str to Terms
        Each becomes a matrix of that name. Call `Sample.identified` to check its rank.
    outcome : str, optional
        The left of the formula. Its values, not yet checked for kind, become ``"endog"``.
    numeric : iterable of Variable
        Variables that an expression reads: floats in the rows, and predictors of the model.
    labels : sequence of str
        Other columns, of any kind, that must be present; they are no predictors.
    weights, freq_weights, subset, missing
        As in ``from_formula``.
    """
    if is_dask(data) and not numeric:
        source, inputs = bind(data, designs or {}, outcome, labels)
        given = {"weights": weights, "freq_weights": freq_weights, "subset": subset}
        return read_partitions(*Reader.open(source, inputs, missing, **given))
    refuse_dask(data, "data")
    frame = snapshot(data)
    inputs = Inputs.bind(frame, designs or {}, outcome, numeric, labels)
    selection = Selection(frame.index, read_subset(frame, subset), missing)
    arrays = inputs.read(frame, selection)
    inputs.check_kinds(frame, arrays)
    arrays.update(selection.weights(weight_columns(frame, weights, freq_weights)))

    block, learnt = _learn(inputs.factors, arrays, inputs.used, selection)
    recipes, known = inputs.recipes(learnt, block, block.size)
    built = {name: recipe.build(block, known) for name, recipe in recipes.items()}
    if inputs.outcome is not None:
        built["endog"] = learnt[inputs.outcome][1]
    rows = Rows({**block, **built}, block.size)
    facts = inputs.described(frame, block, recipes, weights, freq_weights, subset)
    return Sample(rows, frame, selection.keep, dropped=selection.dropped, **facts)


def _learn(
    factors: Mapping[str, Factor],
    arrays: Mapping[str, Values],
    used: Sequence[Variable],
    selection: Selection,
) -> tuple[Block, dict[str, tuple[Factor, Values]]]:
    """Evaluate the factors, starting again on fewer rows whenever one makes a missing value."""
    while True:
        selection.require_rows()
        index = selection.cut(selection.labels)
        block = Block({name: selection.cut(v) for name, v in arrays.items()}, 0, len(index))
        for variable in used:
            columns.check_finite(block[slot(variable.key)], variable.key, index)
        learnt = {}
        for code, factor in factors.items():
            try:
                factor = factor.learn(block)
                values, absent = factor.raw(block)
            except MissingRows as found:
                absent = found.mask
            if absent is not None:
                selection.strike_kept(absent, factor.name)
                break
            learnt[code] = (factor, values)
        else:
            for factor, values in learnt.values():
                if not factor.direct:
                    columns.check_finite(values, factor.name, index)
                    factor.check_rowwise(block, values)
            return block, learnt


def with_added(sample: Sample, added: Any) -> Sample:
    """Return a sample whose ``"exog"`` has further columns: terms as text, or a matrix.

    Added columns that the others already span are left out. The result serves tests alone: it
    cannot rebuild its design on new data.
    """
    if isinstance(added, list | tuple) and added and all(isinstance(term, str) for term in added):
        added = " + ".join(added)
    if isinstance(added, str):
        # Without a constant in the model, a factor needs all its levels.
        terms = parse_terms(added if sample.geometry["exog"].has_constant else f"0 + {added}")
        other = _added_terms(sample, terms)
        if any(factor.name == sample.outcome_name for factor in other.predictors.factors):
            raise SpecificationError(f"add names the outcome {sample.outcome_name!r}. Remove it.")
    elif isinstance(sample, PartitionedSample):
        raise DataError("With a Dask DataFrame, add takes terms as text, such as 'x3 + x4'.")
    else:
        table = added if isinstance(added, pd.DataFrame) else pd.DataFrame(added)
        given = (
            c if isinstance(added, pd.Series | pd.DataFrame) else c.to_numpy()
            for _, c in table.items()
        )
        parts = [sample.column(column, "add").reset_index(drop=True) for column in given]
        frame = pd.concat(
            parts, axis=1, keys=[c if isinstance(c, str) else f"added{c + 1}" for c in table]
        )
        other = read_arrays(np.zeros(len(frame)), {"exog": frame})
    if other.dropped["missing"]:
        raise DataError(
            f"The added terms are missing in {other.dropped['missing']:,} of the rows that were "
            "fitted. Fit the model again on the rows where they are present."
        )
    old = sample.predictors.recipes["exog"]
    new = [j for j, name in enumerate(other.names()) if name not in (*old.names, "Intercept")]
    names = [*old.names, *(other.names()[j] for j in new)]
    rows = sample.rows.joined("added", other.rows, lambda block: block["exog"][:, new])
    larger = replace(
        sample,
        rows=rows.derive("exog", lambda block: np.hstack([block["exog"], block["added"]])),
        predictors=Predictors({"exog": Recipe.of_columns(names, old.constant)}),
        checksums={},
    ).identified("exog", "drop")
    if len(larger.names()) == len(old.names):
        raise SpecificationError(
            "The added terms are in the model already, or collinear with it. Add others."
        )
    return larger


def _added_terms(sample: Sample, terms: Terms) -> Sample:
    """Read further terms on the rows of a sample."""
    if not isinstance(sample, PartitionedSample):
        return read_frame(sample.frame, {"exog": terms}, subset=sample.keep)
    own = sample.rows.source
    source, reader = Reader.open(own, bind(own.frame, {"exog": terms}, None)[1], "drop")
    return read_partitions(source, replace(reader, within=sample.rows.load))
