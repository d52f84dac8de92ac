"""How the designs of the long rows become the attributes of each alternative."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from econest.data.choice.cases import Arrangement, Cases, Keys
from econest.data.design.predictors import Predictors
from econest.errors import SpecificationError, listing
from econest.numerics.limits import check_limit
from econest.numerics.types import Array
from econest.rows.blocks import Block

SCALE = "scale"
"""The design of the scale of utility; a block has it as persons × situations × columns."""


class Blank(NamedTuple):
    """A column of the data that some alternatives lack, and a value that can stand in it."""

    name: str
    alternatives: tuple[Hashable, ...]
    stand_in: object


class Column(NamedTuple):
    """One coefficient of utility: a column of a design, for one alternative or (None) for all.

    It is zero for the alternatives in ``blank``.
    """

    name: str
    design: str
    position: int
    alternative: int | None
    constant: bool = False
    blank: tuple[int, ...] = ()


@dataclass(frozen=True)
class Layout:
    """All that is needed to arrange any data as the fitted data were.

    Attributes
    ----------
    alternatives : tuple
        Their labels, in sorted order or in that of their categories.
    base : int
        The position of the alternative whose constant and case-specific coefficients are zero.
    columns : tuple of Column
        The coefficients of utility, in their order.
    keys : Keys
        The names of the id columns.
    personal : tuple of str
        Further designs that have one row for each person.
    fixed : bool
        Whether each alternative must have the same place in every situation.
    dropped : tuple of str
        The coefficients left out as collinear.
    weights : tuple of str
        The columns whose product weighs each person.
    unnamed : tuple of str
        The columns for weights or availability that stand for values given to the fit.
    blanks : tuple of Blank
    """

    alternatives: tuple[Hashable, ...]
    base: int
    columns: tuple[Column, ...]
    keys: Keys = Keys()  # noqa: RUF009
    personal: tuple[str, ...] = ()
    fixed: bool = True
    dropped: tuple[str, ...] = ()
    weights: tuple[str, ...] = ()
    unnamed: tuple[str, ...] = ()
    blanks: tuple[Blank, ...] = ()
    long: ClassVar[bool] = True

    @classmethod
    def of(cls, predictors: Predictors, alternatives: Sequence[Hashable], base: Hashable) -> Self:
        """Lay out the constants, then the coefficients of each part of the formula."""
        labels = list(alternatives)
        origin = 0 if base is None else find_alternative(labels, base, "base")
        others, recipes = [j for j in range(len(labels)) if j != origin], predictors.recipes
        takers: dict[str, Sequence[int | None]] = {
            "generic": [None],
            "case": others,
            "exog": others,
            "specific": list(range(len(labels))),
        }
        terms = [
            (name, design, position, name == recipes[design].constant)
            for design in takers
            if design in recipes
            for position, name in enumerate(recipes[design].names)
            if takers[design] is others or name != recipes[design].constant
        ]
        terms.sort(key=lambda term: not (term[3] and term[1] == "case"))
        size = sum(len(takers[term[1]]) for term in terms)
        check_limit(
            "design_columns",
            size,
            f"With {len(labels):,} alternatives the model would have {size:,} coefficients",
            "Check that the alternatives are the right column, or leave out the constants ('| 0')",
        )
        columns = tuple(
            Column(name if j is None else f"{name}:{labels[j]}", design, position, j, constant)
            for name, design, position, constant in terms
            for j in takers[design]
        )
        return cls(tuple(labels), origin, columns)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return tuple(column.name for column in self.columns)

    def without(self, positions: Sequence[int]) -> Self:
        """Return the layout less some collinear coefficients."""
        return replace(
            self,
            columns=tuple(c for k, c in enumerate(self.columns) if k not in positions),
            dropped=(*self.dropped, *(self.names[k] for k in positions)),
        )

    def with_blanks(self, predictors: Predictors, blanks: Sequence[Blank]) -> Self:
        """Return the layout in which each term is zero for the alternatives that lack it."""
        present = [
            blank._replace(alternatives=own)
            for blank in blanks
            if (own := tuple(j for j in blank.alternatives if j in self.alternatives))
        ]
        layout, lacking = replace(self, blanks=tuple(present)), defaultdict(set)
        for key, variable in predictors.variables.items():
            for design, recipe in predictors.recipes.items():
                for target in (int(k) for _, _, targets in recipe.using(key) for k in targets):
                    lacking[design, target].update(layout.lacking(variable.column))
        columns = (c._replace(blank=(*lacking[c.design, c.position],)) for c in self.columns)
        return replace(layout, columns=tuple(c for c in columns if c.alternative not in c.blank))

    def lacking(self, name: str) -> list[int]:
        """Return the positions of the alternatives for which a column of the data is blank."""
        labels = [j for blank in self.blanks if blank.name == name for j in blank.alternatives]
        return [self.alternatives.index(label) for label in labels]

    def of_term(self, predictors: Predictors, name: str) -> list[int]:
        """Return the coefficients of a term, or of the factor that is made from a variable."""
        wanted, found = name.replace(" ", ""), set()
        for design, recipe in predictors.recipes.items():
            for piece, _, targets in recipe.placed:
                known = [":".join(factor.name for factor in piece.factors) or "Intercept"]
                if len(piece.factors) == 1 and piece.factors[0].levels is not None:
                    known.append(",".join(v.key for v in piece.factors[0].variables))
                if wanted in (each.replace(" ", "") for each in known):
                    found |= {(design, int(target)) for target in targets}
        return [k for k, c in enumerate(self.columns) if (c.design, c.position) in found]

    def sharing(self, predictors: Predictors, position: int) -> list[str]:
        """Return the other coefficients that move with the variable that leads one's term."""
        own = self.columns[position]
        placed = predictors.recipes[own.design].placed
        piece = next(piece for piece, _, targets in placed if own.position in targets)
        keys = [variable.key for factor in piece.factors for variable in factor.variables]
        moved = {
            (name, int(target))
            for name, recipe in predictors.recipes.items()
            for key in keys[:1]
            for _, _, targets in recipe.using(key)
            for target in targets
        }
        return [c.name for c in self.columns if c != own and (c.design, c.position) in moved]

    def place(self, cases: Cases, keep: Array) -> Arrangement:
        """Place some long rows by person, situation and alternative."""
        labels = pd.Index(self.alternatives, dtype=object, tupleize_cols=False)
        alt = labels.get_indexer(cases.alternatives.astype(object))[cases.alt[keep]]
        return cases.arrange(keep, alt, len(labels), len(self.columns), self.fixed)

    def spread(self, designs: Mapping[str, Array], block: Block, row: Array) -> dict[str, Array]:
        """Return ``"exog"`` and the further designs; ``row`` points into ``designs``, or is −1."""
        present = row >= 0
        at, alternative = row[present], block["alternative"][present]
        packed = np.empty((len(self.columns), len(at)))
        source, values = None, np.empty(0)
        for k, column in enumerate(self.columns):
            if source != (column.design, column.position):
                source = column.design, column.position
                values = designs[column.design][:, column.position][at]
            own = column.alternative
            packed[k] = values if own is None else values * (alternative == own)
            if column.blank:
                packed[k, np.isin(alternative, column.blank)] = 0.0
        arrays = {"exog": np.zeros((*row.shape, len(self.columns)))}
        arrays["exog"][present] = packed.T
        for name in self.personal:
            arrays[name] = designs[name][row[:, 0].max(axis=1, initial=-1)]
        if SCALE in designs:
            first = row.max(axis=2, initial=-1)
            arrays[SCALE] = designs[SCALE][first] * (first >= 0)[..., None]
        return arrays

    def attributes(self, block: Block) -> Array:
        """Return a block's persons × situations × alternatives × coefficients."""
        return np.asarray(block["exog"])

    def contrasts(self, block: Block) -> Array:
        """Return the chosen alternative's attributes less each one's; zero if it is not offered."""
        attributes = self.attributes(block)
        persons, situations, places, columns = attributes.shape
        chosen = np.arange(persons * situations) * places + block["endog"].ravel()
        flat = attributes.reshape(persons * situations * places, columns)
        contrasts = flat.take(np.repeat(chosen, places), axis=0).reshape(attributes.shape)
        contrasts -= attributes
        contrasts[~block["available"]] = 0.0
        return np.asarray(contrasts)


@dataclass(frozen=True)
class WideLayout(Layout):
    """A row per case and case-specific variables alone: ``"exog"`` is just their design."""

    long: ClassVar[bool] = False

    def spread(self, designs: Mapping[str, Array], block: Block, row: Array) -> dict[str, Array]:
        """Return ``"exog"``; ``row`` points into ``designs``."""
        return {"exog": designs["exog"][row.ravel()]}

    def attributes(self, block: Block) -> Array:
        """Return a block's persons × situations × alternatives × coefficients."""
        attributes = np.zeros((block.size, 1, len(self.alternatives), len(self.columns)))
        for k, column in enumerate(self.columns):
            attributes[:, 0, column.alternative, k] = block["exog"][:, column.position]
        return attributes


def find_alternative(labels: Sequence[Hashable], label: Any, role: str) -> int:
    """Return the position of an alternative that the user named."""
    if np.ndim(label) or label not in labels:
        raise SpecificationError(
            f"{role} names {label!r}, which is not an alternative. They are {listing(labels, 20)}."
        )
    return labels.index(label)
