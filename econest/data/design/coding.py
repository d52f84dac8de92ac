"""From a formula's terms to a recipe: patsy chooses the order, the contrasts and the names."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from econest.data.checks.misread import lookalike_fault
from econest.data.columns import Values, is_factor
from econest.data.design.factors import Factor
from econest.data.design.formula import Terms
from econest.data.design.recipe import Piece, Recipe
from econest.errors import DataError, SpecificationError
from econest.numerics.limits import check_limit


class _StandIn:
    """What patsy needs to see of a factor in order to choose its coding and column names."""

    origin = None

    def __init__(self, factor: Factor, values: Values, contrast: object) -> None:
        self.factor, self.contrast = factor, contrast
        self.width = 1 if is_factor(values) or values.ndim == 1 else values.shape[1]
        self.plain = factor.levels is None and self.width == 1

    def name(self) -> str:
        return self.factor.name

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        from patsy.builtins import C

        if self.factor.levels is None:
            return np.zeros((1, self.width))
        return C([], self.contrast, levels=self.factor.levels)


def code_terms(
    terms: Terms, factors: Mapping[str, tuple[Factor, Values, object]], size: int
) -> Recipe:
    """Let patsy order and code the terms; ``factors`` gives each one's values and contrast."""
    if terms.intercept and ("Intercept",) in terms.products:
        raise SpecificationError(
            "The formula has an intercept and a column named 'Intercept'. Leave the column out, "
            "rename it, or begin with '0 +'."
        )
    stand_ins = {code: _StandIn(*factors[code]) for code in terms.codes}
    widths = {
        code: stand_in.width if stand_in.factor.levels is None else len(stand_in.factor.levels)
        for code, stand_in in stand_ins.items()
    }
    counts = {product: math.prod(widths[code] for code in product) for product in terms.products}
    if counts:
        widest, total = max(counts, key=counts.__getitem__), sum(counts.values())
        what = (
            f"The design would have up to {total:,} columns, {counts[widest]:,} of them from "
            f"{':'.join(stand_ins[code].name() for code in widest)!r}"
        )
        remedy = "If that is an id, leave it out, group its levels or use it for clusters"
        check_limit("design_columns", total, what, remedy)
        check_limit("design_cells", total * size, f"{what}, and {total * size:,} cells", remedy)
    if all(len(product) < 2 for product in counts) and all(s.plain for s in stand_ins.values()):
        # Single columns of numbers leave patsy nothing to choose.
        products = sorted(terms.products, key=len)
        pieces = tuple(
            Piece(tuple(stand_ins[c].factor for c in p), (None,) * len(p), 1) for p in products
        )
        names = tuple(stand_ins[p[0]].name() if p else "Intercept" for p in products)
    else:
        pieces, names = _coded_by_patsy(terms, stand_ins)
    if len(set(names)) < len(names):
        raise SpecificationError(
            f"Two columns of the design would be named {max(names, key=names.count)!r}. Rename "
            "the variable or remove the repeated term."
        )
    return Recipe(pieces, names, tuple(range(len(names))), "Intercept" if terms.intercept else None)


def _coded_by_patsy(
    terms: Terms, stand_ins: Mapping[str, _StandIn]
) -> tuple[tuple[Piece, ...], tuple[str, ...]]:
    import patsy

    termlist = [patsy.Term([stand_ins[code] for code in product]) for product in terms.products]
    try:
        (info,) = patsy.design_matrix_builders(
            [termlist], lambda: iter([None]), patsy.EvalEnvironment([])
        )
    except Exception as error:
        for factor in (stand_in.factor for stand_in in stand_ins.values()):
            if fault := lookalike_fault(factor.levels or (), factor.name):
                raise DataError(fault) from None
        # A contrast is the user's object, and may fail in any way.
        raise SpecificationError(
            f"The terms cannot be coded: {getattr(error, 'message', error)}. Check the contrasts "
            "and reference levels in C()."
        ) from None
    pieces = tuple(
        Piece(
            tuple(stand_in.factor for stand_in in subterm.factors),
            tuple(
                subterm.contrast_matrices[s].matrix if s in subterm.contrast_matrices else None
                for s in subterm.factors
            ),
            subterm.num_columns,
        )
        for subterms in info.term_codings.values()
        for subterm in subterms
    )
    return pieces, tuple(info.column_names)
