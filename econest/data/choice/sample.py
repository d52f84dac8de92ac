"""A sample whose rows are persons, and its ties to the user's long frame."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from econest.data.choice.cases import coded, varies_error
from econest.data.choice.layout import SCALE, Layout
from econest.data.columns import as_numbers, is_factor, read_column
from econest.data.panel import redrawn
from econest.data.sample import Sample
from econest.errors import DataError, SpecificationError, listing
from econest.numerics.types import Array
from econest.rows.blocks import VARIABLE, Block, Rows

RANKING = "ranking"
"""The array of each place's rank, from 1, where the outcome is a ranking; 0 if it has none."""

_BY_CASE = ("exog", "available", "endog", "alternative", "case", "row", SCALE, RANKING)
_BLOCK_CELLS = 250_000


@dataclass(frozen=True, kw_only=True)
class ChoiceSample(Sample):
    """Choice data in the layout of the kernels. Without a panel each case is a person.

    ===============  =======================================  ====================================
    ``exog``         persons × situations × places × columns  the attributes; 0 in the padding
    ``available``    persons × situations × places            False in the padding too
    ``endog``        persons × situations                     the chosen place; not in new data
    ``alternative``  persons × situations × places            its position among the alternatives
    ``case``         persons × situations                     position in `cases`; −1 if padding
    ``row``          persons × situations × places            position in `table`; −1 if absent
    ===============  =======================================  ====================================

    Persons, and each one's cases, are in the sorted order of their ids. Weights and personal
    designs have a row for each person.

    Attributes
    ----------
    layout : Layout
    table : Sample
        The variables, in the long rows that are used.
    persons, cases : Index
        Their ids.
    shown : ndarray of bool
        The rows of the frame that get a prediction: those used, and the unavailable ones beside.
    """

    layout: Layout
    table: Sample
    persons: pd.Index
    cases: pd.Index
    shown: Array

    @property
    def index(self) -> pd.Index:
        """The ids of the persons."""
        return self.persons

    @property
    def frame_rows(self) -> Array:
        """The position in the frame of one long row of each person."""
        return np.asarray(self.table.frame_rows[self.rows["row"][:, 0].max(axis=1)])

    @property
    def is_panel(self) -> bool:
        """Whether persons were named apart from cases."""
        return self.layout.keys.panel is not None

    @property
    def unpadded(self) -> ChoiceSample:
        """The sample for sums that ignore persons: a row for each case, if padding is costly."""
        if self.rows.partitioned or not self.is_panel:
            return self
        real = self.rows["case"] >= 0
        if 2 * real.sum() > real.size:
            return self
        persons, situations = np.nonzero(real)
        rows, arrays = self.rows, {}
        for name in _BY_CASE:
            if name in rows:
                arrays[name] = rows[name][persons, situations][:, None]
        arrays.update({name: rows[name][persons] for name in ("weight", "freq") if name in rows})
        layout = replace(self.layout, keys=self.layout.keys._replace(panel=None))
        return replace(self, rows=person_rows(arrays, layout), layout=layout, checksums={})

    def by_length(self, block: Block) -> Iterator[Block]:
        """Split a block that is mostly padding into persons with panels of similar length."""
        lengths = (block["case"] >= 0).sum(axis=1)
        if self.rows.partitioned or 2 * lengths.sum() > block["case"].size:
            yield block
            return
        classes = np.log2(lengths).astype(int)
        for persons in (np.flatnonzero(classes == each) for each in np.unique(classes)):
            cases = persons, slice(lengths[persons].max())
            arrays = {n: block[n][cases if n in (*_BY_CASE, "by") else persons] for n in block}
            yield Block(arrays, 0, len(persons))

    def check_series(self, purpose: str) -> None:
        """Refuse to take persons for periods."""
        if self.is_panel:
            raise SpecificationError(
                f"{purpose} has nothing to add here. With panel= a person's choices make one "
                "observation, so cov_type='sandwich' and the plain bootstrap already allow any "
                "correlation between them. Use one of those."
            )
        super().check_series(purpose)

    @cached_property
    def totals(self) -> tuple[int, float]:
        """The number of cases, repeats included, and the sum of their weights."""

        def part(block: Block) -> tuple[float, float]:
            cases = (block["case"] >= 0).sum(axis=1)
            return block.freq @ cases, block.weight @ cases

        count, weight = self.rows.sum(part)
        return round(count), float(weight)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The weight of the cases that chose each alternative, and of those offered it."""

        def part(block: Block) -> tuple[Array, Array]:
            offers = block.weighted(block["available"] * 1.0)
            choices = offers * (np.arange(offers.shape[2]) == block["endog"][..., None])
            return self.by_alternative(block, choices), self.by_alternative(block, offers)

        return self.unpadded.rows.sum(part)

    @cached_property
    def spreads(self) -> dict[str, Array]:
        """A typical change in each column of each design of the long rows."""
        rows = self.table.rows
        some = rows.whole().take(np.arange(0, rows.size, max(rows.size // 10_007, 1)))
        found = {name: r.build(some).std(axis=0) for name, r in self.predictors.recipes.items()}
        return {name: np.where(spread > 0, spread, 1.0) for name, spread in found.items()}

    @cached_property
    def attribute_spreads(self) -> Array:
        """Each attribute's standard deviation within choice sets."""

        def part(block: Block) -> tuple[Array, float]:
            offered, exog = block["available"], block["exog"]
            means = np.einsum("ntjk->ntk", exog) / np.maximum(offered.sum(axis=2), 1)[..., None]
            gaps = exog - means[:, :, None]
            gaps[~offered] = 0.0
            return np.einsum("ntjk,ntjk->k", gaps, gaps), float(np.count_nonzero(offered))

        squares, count = self.unpadded.rows.sum(part)
        return np.asarray(np.sqrt(squares / count))

    def by_alternative(self, block: Block, values: Array) -> Array:
        """Add up values at each place of a block by alternative; further axes are kept."""
        count = len(self.layout.alternatives)
        if values.shape[2] == count:
            return np.asarray(values.sum(axis=(0, 1)))
        totals = np.zeros((count, *values.shape[3:]))
        np.add.at(totals, block["alternative"], values)
        return totals

    def names(self, design: str = "exog") -> tuple[str, ...]:
        """Return the names of the coefficients of utility, or of a personal design's columns."""
        return self.layout.names if design == "exog" else super().names(design)

    def take(
        self, positions: Array, counts: Array | None = None, draws: Array | None = None
    ) -> ChoiceSample:
        """Return the sample of the persons at some positions."""
        rows = redrawn(self.rows.take(positions, counts), draws)
        return replace(self, rows=rows, persons=self.persons[positions], dropped={}, checksums={})

    def column(self, given: Any, role: str) -> pd.Series:
        """Return a name, Series or array along the long rows, with one value for each person."""
        column = self.table.column(given, role)
        self.require_constant(coded(column)[0], role)
        return column.iloc[self.rows["row"][:, 0].max(axis=1)].set_axis(self.persons)

    def case_groups(self, given: Any, role: str) -> tuple[Array, list[Hashable]]:
        """Return the group of each case, persons × situations, and the groups' labels.

        The groups of a Dask frame hold whole persons, and have one number for each.
        """
        if self.rows.partitioned:
            return self.groups(given, role)
        codes, labels = self.table.groups(given, role)
        if (varies := self.varies(codes, by_case=True)).any():
            cases = self.cases[self.rows["case"].ravel()[varies]]
            raise varies_error(role, cases, self.layout.keys._replace(panel=None))
        return codes[self.rows["row"].max(axis=2)], labels

    def reweighted(self, columns: Sequence[Any]) -> ChoiceSample:
        """Return the sample with the product of some columns as its weights."""
        weight = np.ones(self.rows.size)
        for given in columns:
            values, missing = read_column(self.column(given, "weights"))
            weight = weight * as_numbers(values, "weights")
            if missing is not None or not 0 < weight.sum() < np.inf or (weight < 0).any():
                raise DataError("weights must be finite, zero or more, and not all zero.")
        return replace(self, rows=self.rows.assign(weight=weight))

    def weighted_table(self) -> Rows:
        """Return the variables of the long rows, each with the weight of its person."""
        row, weight = self.rows["row"], self.rows.whole().weight
        spread = np.broadcast_to(weight[:, None, None], row.shape)[row >= 0]
        return self.table.rows.assign(
            weight=np.bincount(row[row >= 0], spread, self.table.rows.size)
        )

    def having(self, key: str) -> Rows:
        """Return `weighted_table` less the rows of the alternatives that lack a variable."""
        rows, variable = self.weighted_table(), self.predictors.variables.get(key)
        if variable is None or not (lacking := self.layout.lacking(variable.column)):
            return rows
        own = self.rows["available"] & ~np.isin(self.rows["alternative"], lacking)
        return rows.take(np.unique(self.rows["row"][own]))

    def varies(self, values: Array, *, by_case: bool = False) -> Array:
        """Mark the persons, or the cases, within which values along `table` differ."""
        row = self.rows["row"]
        row = row.reshape(-1, row.shape[2] if by_case else row.shape[1] * row.shape[2])
        differs = values[row] != values[row.max(axis=1, keepdims=True)]
        return np.asarray((differs & (row >= 0)).any(axis=1))

    def varying(self, keys: Sequence[str]) -> list[bool]:
        """Tell of each variable whether it differs between the alternatives of some case."""
        found = (self.predictors.values(self.table.rows.whole(), key) for key in keys)
        return [
            bool(self.varies(v.codes if is_factor(v) else v, by_case=True).any()) for v in found
        ]

    def require_constant(self, values: Array, role: str) -> None:
        """Refuse values along `table` that differ within a person."""
        if (varies := self.varies(values)).any():
            raise varies_error(role, self.persons[varies], self.layout.keys)

    def long(self, block: Block) -> tuple[Block, Array]:
        """Return a block's long rows with their designs, and each place's position among them."""
        present = block["row"] >= 0
        table = self.table.rows.whole().take(block["row"][present])
        designs = {name: recipe.build(table) for name, recipe in self.predictors.recipes.items()}
        row = np.where(present, np.cumsum(present).reshape(present.shape) - 1, -1)
        return table.replace(**designs), row

    def by_row(self, values: Array, unavailable: float) -> tuple[Array, pd.Index]:
        """Return a value for each place in the order of the frame, with the frame's labels."""
        row = self.rows["row"]
        result = np.full(len(self.keep), np.nan)
        result[self.shown & ~self.keep] = unavailable
        result[self.table.frame_rows[row[row >= 0]]] = values[row >= 0]
        return result, self.frame.index

    def difference(self, other: Sample) -> str:
        """Name what differs in another sample of as many cases, however it groups them."""
        same = isinstance(other, ChoiceSample) and all(
            one.shape == two.shape and np.allclose(one, two, rtol=1e-12, atol=0)
            for one, two in zip(self._fingerprint(other), other._fingerprint(self), strict=True)
        )
        return "" if same else "cases, choices or weights"

    def _fingerprint(self, other: ChoiceSample) -> list[Array]:
        """Return facts about the cases that depend on neither their order nor their ids."""
        rows = self.rows.whole()
        real, chosen = rows["case"] >= 0, rows["endog"][..., None]
        facts = [
            np.take_along_axis(rows["alternative"], chosen, axis=2)[real][:, 0],
            rows["available"].sum(axis=2)[real],
            np.broadcast_to(rows.weight[:, None], real.shape)[real],
            rows.get(RANKING, np.ones_like(chosen)).max(axis=2)[real],
        ]
        place = np.minimum(chosen, rows["row"].shape[2] - 1)
        at = np.take_along_axis(rows["row"], place, axis=2)[real][:, 0]
        shared = sorted(set(self.table.rows.arrays) & set(other.table.rows.arrays))
        for values in (self.table.rows[name] for name in shared if name.startswith(VARIABLE)):
            if isinstance(values, np.ndarray):
                facts.append(values[at])
        order = np.lexsort(facts)
        return [fact[order].astype(float) for fact in facts]

    def notes(self) -> list[str]:
        """Return the sentences of a summary that say what was left out."""
        notes = super().notes()
        for name, labels, _ in self.layout.blanks:
            notes.append(f"{name} is blank for {listing(labels)}, so its terms are zero there.")
        if self.layout.dropped:
            notes.append(f"Dropped as collinear: {', '.join(self.layout.dropped)}.")
        return notes


def person_rows(arrays: Mapping[str, Array], layout: Layout) -> Rows:
    """Return arrays as rows, in blocks whose attributes fit the cache."""
    persons, situations, places = arrays["available"].shape
    cells = situations * places * (len(layout.columns) + 2)
    return Rows(arrays, persons, max(_BLOCK_CELLS // cells, 1))
