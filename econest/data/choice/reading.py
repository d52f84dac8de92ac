"""From a long frame and a three-part formula to a sample of persons."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.checks.misread import warn_of_ids, warn_of_shift
from econest.data.choice.arranging import arrange_choices, lay_out
from econest.data.choice.blanks import fill_blanks, warn_of_unchosen
from econest.data.choice.cases import Keys
from econest.data.choice.chosen import read_chosen
from econest.data.choice.formula import parse_choice
from econest.data.choice.history import HISTORY, check_undated_lags, mark_histories
from econest.data.choice.identification import identified, with_scale
from econest.data.choice.layout import SCALE
from econest.data.choice.ranks import Ranking
from econest.data.choice.sample import ChoiceSample
from econest.data.choice.screening import Screening, dropped_cases
from econest.data.choice.sources import with_sources
from econest.data.columns import rounding_of
from econest.data.design.formula import Terms
from econest.data.frames import along_rows, as_column_of, snapshot
from econest.data.partitions.choices import read_partitioned_choices
from econest.data.reading import read_frame
from econest.data.sample import Sample
from econest.data.selection import RowOptions
from econest.errors import EconestWarning, held_warnings, warn
from econest.rows.partitions import is_dask, needs_memory


def read_choices(
    formula: str,
    data: Any,
    keys: Keys,
    options: RowOptions,
    *,
    base: Hashable = None,
    collinear: str = "raise",
    personal: Mapping[str, Terms] | None = None,
    scale: Terms | None = None,
    fixed: bool = True,
    partitions: bool = False,
    ranked: bool = False,
) -> ChoiceSample:
    """Read and check long choice data. A missing value in an available row drops its whole case.

    Parameters
    ----------
    formula, data, keys, options, base, collinear
        The user's arguments, which `LongChoiceModel` documents.
    personal : mapping of str to Terms, optional
        Further designs, constant within a person. Each becomes a matrix of that name, with a row
        per person; call `Sample.identified` to check its rank.
    scale : Terms, optional
        The design of the scale of utility, constant within a case.
    fixed : bool, default True
        Keep each alternative in its own place, as a model that tells them apart by place needs.
    partitions : bool, default False
        Take a Dask DataFrame, for a model that is not ``fixed`` and has no personal designs.
    ranked : bool, default False
        The outcome ranks the alternatives, and a blank one is unranked.
    """
    outcome, designs = parse_choice(formula)
    weights = {"weights": options["weights"], "freq_weights": options["freq_weights"]}
    subset, missing, time = options["subset"], options["missing"], options["time"]
    if partitions and is_dask(data):
        if time is not None or scale is not None:
            raise needs_memory("time= or scale=", "Use ddf.compute().")
        parted = read_partitioned_choices(
            data, designs, outcome, keys, base, missing, subset=subset, **weights
        )
        return identified(parted, collinear)
    frame = snapshot(data)
    # Names that were moved along a file's columns are the cause of any fault in the ids.
    with held_warnings() as given_early:
        warn_of_shift(frame)
    _repeat(given_early)
    screening = Screening(frame, keys, subset=subset, missing=missing, **weights)
    cases = screening.cases
    designs |= {**(personal or {}), **({} if scale is None else {SCALE: scale})}
    ranking = Ranking.read(frame, outcome, screening) if ranked else None
    blanks = fill_blanks(frame, designs, screening) if missing == "drop" else ()
    if time is not None:
        time = as_column_of(frame, time, "time")
        mark_histories(frame, cases, keys, time, screening.wanted)

    table, held = _complete_cases(frame, designs, None if ranked else outcome, screening, time)
    _repeat(w for w in held if str(w) not in map(str, given_early))
    if time is None:
        check_undated_lags(table.predictors, keys)
    if scale is not None:
        screening.require_choice(np.bincount(cases.case[table.keep]).max())
        table = with_scale(table, collinear)
    if keys.panel is not None:
        single = bool(rounding_of([along_rows(frame, keys.panel, "panel").dtype]))
        warn_of_ids(cases.persons.tolist(), keys.names().panel, single=single)

    alternatives = cases.alternatives[np.flatnonzero(np.bincount(cases.alt[table.keep]))].tolist()
    layout = lay_out(table.predictors, alternatives, base, keys, fixed)
    layout = replace(layout, personal=tuple(personal or ())).with_blanks(table.predictors, blanks)
    table, layout = with_sources(table, layout, **weights, available=keys.available)
    if ranking is None:
        chosen = read_chosen(table, outcome, screening)
        sample = arrange_choices(table, screening, layout, chosen)
    else:
        sample = ranking.arranged(table, screening, layout)
    screening.require_choice(sample.rows["available"].sum(axis=2).max())
    warn_of_unchosen(sample)
    named = [given for given in (*keys, subset) if isinstance(given, str)]
    columns = tuple(name for name in dict.fromkeys([*sample.columns, *named]) if name != HISTORY)
    dropped = dropped_cases(screening.counts)
    return identified(replace(sample, dropped=dropped, columns=columns), collinear)


def _complete_cases(
    frame: pd.DataFrame,
    designs: Mapping[str, Terms],
    outcome: str | None,
    screening: Screening,
    time: str | None,
) -> tuple[Sample, list[EconestWarning]]:
    """Return the long rows of the cases that lack no value, and the warnings of reading them."""
    # Transforms such as center() must learn from the rows that are left in the end.
    while True:
        screening.require_cases()
        with held_warnings() as held:
            table = read_frame(
                frame,
                designs,
                outcome=outcome,
                subset=screening.wanted,
                missing=screening.missing,
                panel=None if time is None else HISTORY,
                time=time,
            )
        if not table.dropped["missing"]:
            return table, held
        screening.blame(frame, table.columns)
        screening.keep_only(table.keep)


def _repeat(held: Iterable[EconestWarning]) -> None:
    for warning in held:
        warn(str(warning), type(warning))
