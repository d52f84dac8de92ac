"""From a long frame and a three-part formula to a sample of persons."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.choice.cases import (
    Arrangement,
    Cases,
    Keys,
    name_in_new_data,
    names_to_try,
    read_flags,
)
from econest.data.choice.formula import parse_choice
from econest.data.choice.identification import identified
from econest.data.choice.layout import Layout
from econest.data.choice.sample import ChoiceSample, person_rows
from econest.data.columns import as_numbers, read_column, warn_of_lookalikes
from econest.data.formula import Terms
from econest.data.frames import read_subset, snapshot
from econest.data.predictors import Predictors
from econest.data.reading import read_frame
from econest.data.sample import Sample, Selection, weight_columns
from econest.errors import DataError, DataWarning, held_warnings, listing, warn
from econest.numerics.blocks import Block, Rows
from econest.numerics.partitions import is_dask
from econest.numerics.types import Array


def read_choices(
    formula: str,
    data: Any,
    *,
    case: Any = "case",
    alt: Any = "alt",
    panel: Any = None,
    available: Any = None,
    base: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    collinear: str = "raise",
    personal: Mapping[str, Terms] | None = None,
    fixed: bool = True,
    partitions: bool = False,
) -> ChoiceSample:
    """Read and check long choice data. A missing value in an available row drops its whole case.

    Parameters
    ----------
    personal : mapping of str to Terms, optional
        Further designs, constant within a person. Each becomes a matrix of that name, with a row
        per person; call `Sample.identified` to check its rank.
    fixed : bool, default True
        Keep each alternative in its own place, as a model that tells them apart by place needs.
    partitions : bool, default False
        Take a Dask DataFrame, for a model that is not ``fixed`` and has no personal designs.
    formula, data, case, alt, panel, available, base, weights, freq_weights, subset, missing
        As in `ConditionalLogit.from_formula`, like ``collinear``.
    """
    outcome, designs = parse_choice(formula)
    keys = Keys(case, alt, panel, available)
    if partitions and is_dask(data):
        # That reader runs this module's steps on each partition.
        from econest.data.partitions.choices import read_partitioned_choices

        given = {"weights": weights, "freq_weights": freq_weights, "subset": subset}
        parted = read_partitioned_choices(data, designs, outcome, keys, base, missing, **given)
        return identified(parted, collinear)
    frame = snapshot(data)
    screening = Screening(frame, keys, weights, freq_weights, subset, missing)

    # Transforms such as center() must learn from the rows that are left in the end.
    while True:
        _require_cases(screening.wanted, screening.inside, screening.incomplete)
        with held_warnings() as held:
            table = read_frame(
                frame,
                {**designs, **(personal or {})},
                outcome=outcome,
                subset=screening.wanted,
                missing=missing,
            )
        if not table.dropped["missing"]:
            break
        screening.keep_only(table.keep)
    for warning in held:
        warn(str(warning), type(warning))

    cases = screening.cases
    alternatives = cases.alternatives[np.unique(cases.alt[table.keep])].tolist()
    layout = lay_out(table.predictors, alternatives, base, keys, fixed)
    layout = replace(layout, personal=tuple(personal or ()))
    table, layout = with_names(
        table, layout, weights=weights, freq_weights=freq_weights, available=available
    )
    sample = arrange_choices(table, screening, layout, outcome)
    screening.require_choice(sample.rows["available"].sum(axis=2).max())
    named = [given for given in (*keys, subset) if isinstance(given, str)]
    columns = tuple(dict.fromkeys([*table.columns, *named]))
    dropped = dropped_cases(screening.counts)
    return identified(replace(sample, dropped=dropped, columns=columns), collinear)


class Screening:
    """The ids and weights of a long frame, and which of its cases are still to be used.

    Attributes
    ----------
    inside, incomplete : ndarray of bool
        The rows in the subset, and those of the cases that lack a value.
    given, per_row : dict
        The weights as columns, and as the arrays of blocks.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        keys: Keys,
        weights: Any,
        freq_weights: Any,
        subset: Any,
        missing: str,
    ) -> None:
        selection = Selection(frame.index, read_subset(frame, subset), missing)
        self.keys, self.inside = keys, selection.keep
        self.cases = cases = Cases.read(frame, keys, self.inside)
        selection.strike((cases.case < 0) | cases.unknown, " or ".join(_id_names(keys)))
        cases.check_distinct(selection.keep & cases.offered)
        self.given = weight_columns(frame, weights, freq_weights)
        self.per_row = _read_weights(self.given, selection, cases, keys)
        zero = np.asarray(self.per_row.get("weight", 1.0) == 0) & self.inside
        lost = self.inside & ~selection.keep & ~zero
        self.incomplete = cases.whole(lost & (cases.offered | cases.unknown))
        self._counted = self.inside & ~cases.whole(zero & cases.offered) & (cases.case >= 0)

    @property
    def shown(self) -> Array:
        """The rows of the cases that are used, available or not."""
        return np.asarray(self._counted & ~self.incomplete)

    @property
    def wanted(self) -> Array:
        """Those of them that are available."""
        return np.asarray(self.shown & self.cases.offered)

    def keep_only(self, complete: Array) -> None:
        """Drop the cases that have a wanted row outside a mask."""
        self.incomplete = self.incomplete | self.cases.whole(self.wanted & ~complete)

    @property
    def counts(self) -> Array:
        """The incomplete cases, and the rows outside the subset, missing and of weight zero."""
        inside, incomplete, case = self.inside, self.incomplete, self.cases.case
        missing = inside & (incomplete | (case < 0))
        masks = ~inside, missing, inside & ~self.shown & ~missing
        return np.array([len(np.setdiff1d(case[inside & incomplete], [-1])), *map(np.sum, masks)])

    @staticmethod
    def require_choice(largest: int) -> None:
        """Refuse data whose largest choice set has one alternative."""
        if largest < 2:
            raise DataError(
                "No case has more than one alternative, so there is no choice to explain. The data "
                "must be long, with a row per case and alternative: see ee.to_long, or MNLogit."
            )


def dropped_cases(counts: Array) -> dict[str, int]:
    """Return the rows left out by reason, from `Screening.counts`."""
    lost, *rows = counts.tolist()
    reason = f"in {lost:,} case{'s' * (lost != 1)} missing" if lost else "missing"
    return dict(zip(("outside the subset", reason, "of weight zero"), rows, strict=True))


def lay_out(
    predictors: Predictors, alternatives: list[Any], base: Any, keys: Keys, fixed: bool
) -> Layout:
    """Return the layout of the alternatives that occur."""
    warn_of_lookalikes(alternatives, keys.names().alt)
    return replace(Layout.of(predictors, alternatives, base), keys=keys.names(), fixed=fixed)


def with_names(table: Sample, layout: Layout, **given: Any) -> tuple[Sample, Layout]:
    """Record where new data hold the weights and availability, and the columns that showed it."""
    frame, given = table.frame, {role: v for role, v in given.items() if v is not None}
    names = {role: name_in_new_data(frame, values, role) for role, values in given.items()}
    keys = layout.keys._replace(available=names.pop("available", None))
    seen = [n for role, v in given.items() for n in names_to_try(v, role) if n in frame.columns]
    columns = tuple(dict.fromkeys([*table.columns, *seen])) if table.columns else ()
    return replace(table, columns=columns), replace(layout, keys=keys, weights=(*names.values(),))


def arrange_choices(
    table: Sample, screening: Screening, layout: Layout, outcome: str
) -> ChoiceSample:
    """Check the choices in some long rows, and return them as a sample of persons."""
    cases, shown = screening.cases, screening.shown
    chosen = _read_chosen(table, outcome, cases, shown, screening.keys)
    labels = pd.Index(layout.alternatives, dtype=object, tupleize_cols=False)
    alt = labels.get_indexer(cases.alternatives.astype(object))[cases.alt[table.keep]]
    placed = cases.arrange(table.keep, alt, len(labels), len(layout.columns), layout.fixed)
    row = placed.arrays["row"]
    placed.arrays["endog"] = (chosen[row] & (row >= 0)).argmax(axis=2)
    first = np.flatnonzero(table.keep)[row[:, 0].max(axis=1)]
    placed.arrays.update({name: values[first] for name, values in screening.per_row.items()})
    sample = _assembled(table, layout, placed, shown)
    _check_levels(sample, table.rows)
    return sample


def read_new(fitted: ChoiceSample, data: Any) -> ChoiceSample:
    """Arrange new long data as a sample was; they need no choices or persons."""
    if isinstance(data, np.ndarray):
        ids = listing(fitted.layout.keys[:2])
        raise DataError(
            f"An array does not say which case and alternative each row is. Give a DataFrame or "
            f"dict with the ids {ids} and the variables {listing(fitted.predictors.variables, 20)}."
        )
    frame, layout = snapshot(data), fitted.layout
    optional = {role: getattr(layout.keys, role) for role in ("panel", "available")}
    known = [*frame.columns, *frame.index.names]
    keys = layout.keys._replace(**{role: None for role, n in optional.items() if n not in known})
    if keys.available != layout.keys.available:
        warn(
            f"The fit used available=, but the new data have no column {layout.keys.available!r}, "
            "so every row counts as offered. Add that column.",
            DataWarning,
        )
    cases = Cases.read(frame, keys, np.ones(len(frame), dtype=bool))
    shown = ~cases.whole(cases.unknown | (cases.case < 0))
    cases.check_distinct(shown & cases.offered)
    while True:
        keep = shown & cases.offered
        rows, complete, _ = fitted.predictors.read(frame[keep])
        if complete.all():
            break
        keep[keep] = ~complete
        shown = shown & ~cases.whole(keep)
    if not keep.any():
        raise DataError("The new data have no complete case. Fill in their missing values.")
    offered = cases.alternatives[np.unique(cases.alt[keep])]
    if added := [label for label in offered.tolist() if label not in layout.alternatives]:
        if layout.fixed or any(column.alternative is not None for column in layout.columns):
            raise DataError(
                f"The new data have the alternative {listing(added)}, which the fit never saw, so "
                "nothing says what is particular to it. A new alternative needs a conditional or "
                "mixed logit with generic coefficients alone ('| 0')."
            )
        layout = replace(layout, alternatives=(*layout.alternatives, *added))
    labels = pd.Index(layout.alternatives, dtype=object, tupleize_cols=False)
    alt = labels.get_indexer(cases.alternatives.astype(object))[cases.alt[keep]]
    placed = cases.arrange(keep, alt, len(labels), len(layout.columns), layout.fixed)
    table = Sample(rows, frame, keep, fitted.predictors)
    sample = _assembled(table, replace(layout, keys=keys), placed, shown)
    _check_personal(sample, rows)
    return sample


def _assembled(table: Sample, layout: Layout, placed: Arrangement, shown: Array) -> ChoiceSample:
    rows = person_rows(placed.arrays, layout)
    arrays: dict[str, Array] = {}

    def spread(block: Block) -> tuple[slice, dict[str, Array]]:
        return block.span, layout.spread(table.rows.arrays, block, block["row"])

    for span, parts in rows.map(spread):
        for name, part in parts.items():
            if name not in arrays:
                arrays[name] = np.empty((rows.size, *part.shape[1:]))
            arrays[name][span] = part
    return arranged(table, rows.assign(**arrays), layout, placed.persons, placed.cases, shown)


def arranged(
    table: Sample, rows: Rows, layout: Layout, persons: pd.Index, cases: pd.Index, shown: Array
) -> ChoiceSample:
    """Return the sample of persons that long rows make; those keep their variables alone."""
    variables = {name: v for name, v in table.rows.arrays.items() if name.startswith("$")}
    return ChoiceSample(
        **{**vars(table), "rows": rows, "geometry": {}, "checksums": {}},
        layout=layout,
        table=replace(table, rows=Rows(variables, table.rows.size), checksums={}),
        persons=persons,
        cases=cases,
        shown=shown,
    )


def _id_names(keys: Keys) -> list[str]:
    names = keys.names()
    return [str(name) for name in (names.case, names.alt, names.available) if name is not None]


def _read_weights(
    given: Mapping[str, pd.Series], selection: Selection, cases: Cases, keys: Keys
) -> dict[str, Array]:
    """Return the weights of all the rows, having checked that each person has one."""
    for role, column in given.items():
        values, absent = read_column(column)
        used = selection.keep & cases.offered & (True if absent is None else ~absent)
        person, values = cases.person[cases.case[used]], as_numbers(values, role)[used]
        own = np.zeros(len(cases.persons))
        own[person] = values
        if len(varies := np.unique(person[own[person] != values])):
            unit = "case" if keys.panel is None else "person"
            raise DataError(
                f"{role} must be the same in all the rows of a {unit}, but differs within "
                f"{len(varies):,} of them, such as {listing(cases.persons[varies[:3]])}. Give each "
                f"{unit} one value."
            )
    return selection.weights(given)


def _require_cases(keep: Array, inside: Array, incomplete: Array) -> None:
    if not keep.any():
        raise DataError(
            f"No cases are left to fit: the data have {len(keep):,} rows, of which "
            f"{(~inside).sum():,} are outside the subset and {(inside & incomplete).sum():,} are "
            "in cases with a missing value. If a missing value means that an alternative was not "
            "offered, drop that row or mark it with available=."
        )


def _read_chosen(table: Sample, outcome: str, cases: Cases, shown: Array, keys: Keys) -> Array:
    """Return the mask of the chosen rows, having checked that each case has one."""
    name = table.outcome_name
    values = np.asarray(table.rows["endog"])
    # The outcome may instead name the chosen alternative in every row of its case.
    names = values.ndim == 1 and not _are_flags(values, cases.case[table.keep])
    names = names and bool(pd.Index(values).isin(cases.alternatives).all())

    def marked(found: Sample) -> Array:
        own = cases.alternatives.to_numpy()[cases.alt[found.keep]] if names else 1
        return np.asarray(np.asarray(found.rows["endog"]) == own)

    if not names:
        remedy = f"Recode it, as with I({outcome} == 'yes'), or let it name the chosen alternative."
        read_flags(table.rows["endog"], f"The outcome {name!r}", remedy)
    chosen = marked(table)
    if (closed := shown & ~cases.offered).any():
        try:
            with held_warnings():
                others = read_frame(table.frame, outcome=outcome, subset=closed)
            taken = cases.case[others.keep][marked(others)]
        except DataError:
            taken = np.empty(0)
        if len(taken):
            raise DataError(
                f"The chosen alternative is marked unavailable in {cases.named(taken)}. Correct "
                f"{keys.names().available!r} there, or drop those cases."
            )
    case = cases.case[table.keep]
    counts = np.bincount(case[chosen], minlength=len(cases.labels))[case]
    if (counts > 1).any():
        raise DataError(
            f"More than one alternative is chosen in {cases.named(case[counts > 1])}. {name!r} "
            "must be 1 in exactly one row of each case: correct it, or drop those cases."
        )
    if (counts == 0).any():
        raise DataError(
            f"No alternative is chosen in {cases.named(case[counts == 0])}. {name!r} must be 1 in "
            "exactly one row of each case: drop the whole of those cases, or give them a row for "
            "choosing nothing."
        )
    return chosen


def _are_flags(values: Array, case: Array) -> bool:
    """Tell 0 and 1 that mark rows from those that name one of two alternatives in a whole case."""
    if not pd.Index(values).isin([0, 1, False, True]).all():
        return False
    ones, sizes = np.bincount(case, values == 1), np.bincount(case)
    whole = (ones == 0) | (ones == sizes)
    return not (whole.all() and (ones > 1).any() and (ones < sizes).any())


def _check_levels(sample: ChoiceSample, designs: Rows) -> None:
    """Refuse a variable that differs where its part of the model says that it cannot."""
    for name, values in zip(sample.names("case"), designs["case"].T, strict=True):
        if name != "Intercept" and (varies := sample.varies(values, by_case=True)).any():
            cases = sample.cases[sample.rows["case"].ravel()[varies]]
            raise DataError(
                f"{name!r} is in the second part of the formula, which is for variables of the "
                f"case, but differs between the alternatives of {len(cases):,} cases, such as "
                f"{listing(cases[:3])}. Put it in the first part for one coefficient, or in "
                "the third for one per alternative."
            )
    _check_personal(sample, designs)


def _check_personal(sample: ChoiceSample, designs: Rows) -> None:
    for design in sample.layout.personal:
        for name, values in zip(sample.names(design), designs[design].T, strict=True):
            sample.require_constant(values, f"{name!r} ({design})")
