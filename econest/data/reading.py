"""From a frame and formulas to a sample."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data import columns
from econest.data.arrays import read_arrays
from econest.data.binding import Binder
from econest.data.columns import Values
from econest.data.factors import Factor, MissingRows
from econest.data.formula import Terms, parse_outcome, parse_terms
from econest.data.frames import read_subset, snapshot
from econest.data.portable import ByValue
from econest.data.predictors import Predictors
from econest.data.recipe import Recipe, code_terms
from econest.data.sample import Sample, Selection, weight_columns
from econest.data.scope import current_scope
from econest.data.variables import Variable, read_variable, slot
from econest.errors import DataError, DataWarning, SpecificationError, warn
from econest.numerics.blocks import Block, Rows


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
    frame, designs = snapshot(data), designs or {}
    binder = Binder(frame, current_scope())
    codes = [code for terms in designs.values() for code in terms.codes]
    left = [] if outcome is None else [parse_outcome(outcome)]
    if set(left) & set(codes):
        raise SpecificationError(
            f"The outcome {outcome!r} is also on the right of the formula. Remove it there."
        )
    factors = {code: binder.bind(code) for code in dict.fromkeys([*left, *codes])}
    plain = [Variable(*variable) for variable in numeric]
    used = [variable for factor in factors.values() for variable in factor.variables]
    used = list(dict.fromkeys([*used, *plain, *map(Variable.of, labels)]))

    selection = Selection(frame.index, read_subset(frame, subset), missing)
    arrays = {}
    for variable in used:
        values, absent = read_variable(frame, variable)
        if variable in plain:
            values = columns.as_numbers(values, variable.column)
        elif columns.is_factor(values) and _read_as_is(variable, [factors[c] for c in codes]):
            declared = isinstance(frame[variable.column].dtype, pd.CategoricalDtype)
            columns.check_text(values, variable.column, declared=declared)
        arrays[slot(variable.key)] = values
        selection.strike(absent, variable.key)
    for factor in (factors[code] for code in left if not factors[code].direct):
        for variable in factor.variables:
            if _read_as_is(variable, [factor]):
                columns.as_numbers(arrays[slot(variable.key)], variable.column)
    arrays.update(selection.weights(weight_columns(frame, weights, freq_weights)))

    block, learnt = _learn(factors, arrays, used, selection)
    coded = {code: _coded(*learnt[code], block) for code in dict.fromkeys(codes)}
    recipes = {name: code_terms(terms, coded, block.size) for name, terms in designs.items()}
    known = {factor.name: values for factor, values, _ in coded.values()}
    built = {name: recipe.build(block, known) for name, recipe in recipes.items()}
    if left:
        built["endog"] = learnt[left[0]][1]
    named = [given for given in (weights, freq_weights, subset) if isinstance(given, str)]
    names = tuple(dict.fromkeys([*(variable.column for variable in used), *named]))
    single = any(str(frame[v.column].dtype).lower() == "float32" for v in used if v.column in frame)
    textual = frozenset(v.key for v in used if columns.is_factor(block[slot(v.key)]))
    return Sample(
        Rows({**block, **built}, block.size),
        frame,
        selection.keep,
        Predictors(recipes, tuple(plain), textual),
        outcome_name=factors[left[0]].name if left else "",
        dropped=selection.dropped,
        columns=names,
        borrowed=ByValue(binder.borrowed),
        rounding=float(np.finfo(np.float32).eps) if single else 0.0,
    )


def _read_as_is(variable: Variable, factors: Sequence[Factor]) -> bool:
    """Tell whether some term takes a variable for what it is, not as labels to compare or code."""
    return any(
        factor.uses(variable.key)
        and not factor.declared
        and not (
            "'" in factor.source or any(f".{w}" in factor.source for w in ("str", "dt", "cat"))
        )
        and (factor.analytic or factor.stepwise or bool(set(factor.namespace.value) & _NUMERIC))
        for factor in factors
    )


_NUMERIC = {"np", "center", "standardize", "scale", "bs", "cr", "cc", "te"}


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


def _coded(factor: Factor, values: Values, block: Block) -> tuple[Factor, Values, Any]:
    factor, contrast = factor.categorise(block, values)
    if factor.levels is not None:
        columns.warn_of_lookalikes(list(factor.levels), factor.name)
        if len(factor.levels) == 1:
            warn(
                f"{factor.name!r} has the single level {factor.levels[0]!r} in the rows used, so "
                "it has no effect to estimate. Remove it, or check the subset.",
                DataWarning,
            )
    return factor, values, contrast


def with_added(sample: Sample, added: Any) -> Sample:
    """Return a sample whose ``"exog"`` has further columns: terms as text, or a matrix.

    Added columns that the others already span are left out. The result serves tests alone: it
    cannot rebuild its design on new data.
    """
    if isinstance(added, str):
        other = read_frame(sample.frame, {"exog": parse_terms(added)}, subset=sample.keep)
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
    larger = replace(
        sample,
        rows=sample.rows.assign(exog=np.hstack([sample.rows["exog"], other.rows["exog"][:, new]])),
        predictors=Predictors({"exog": Recipe.of_columns(names, old.constant)}),
        checksums={},
    ).identified("exog", "drop")
    if len(larger.names()) == len(old.names):
        raise SpecificationError(
            "The added terms are in the model already, or collinear with it. Add others."
        )
    return larger
