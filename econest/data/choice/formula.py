"""The three-part formula of a choice model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from econest.data.expression.text import split_top_level
from econest.data.formula import Terms, parse_terms, split_formula
from econest.data.frames import along_rows, is_frame, snapshot
from econest.errors import DataError, SpecificationError

EXAMPLE = "chosen ~ cost + time | income"
PARTS = ("generic", "case", "specific")
CONSTANT = Terms(((),))


def split_parts(text: str) -> list[str]:
    """Return the three parts of a right-hand side; one that is left out is ``"1"``."""
    parts = [part.strip() or "1" for part in split_top_level(text, "|")]
    if len(parts) > 3:
        raise SpecificationError(
            f"A choice formula has at most three parts, not {len(parts)}: chosen ~ generic | "
            "case-specific | alternative-specific coefficients. Wrap a logical 'or' in I()."
        )
    return parts + ["1"] * (3 - len(parts))


def parse_choice(formula: object) -> tuple[str, dict[str, Terms]]:
    """Return the outcome, and the terms of each part by its name in `PARTS`.

    The constants are the intercept of the second part. The other two keep an intercept that makes
    no column, so that their factors leave out a level.
    """
    outcome, right = split_formula(formula, EXAMPLE)
    generic, case, specific = map(parse_terms, split_parts(right))
    # A bare 0 in the first or last part only says that it is empty.
    if any(terms.products and not terms.intercept for terms in (generic, specific)):
        case = case.without_intercept()
    terms = (CONSTANT + generic, case, CONSTANT + specific)
    return outcome, dict(zip(PARTS, terms, strict=True))


def with_terms(formula: str, added: str, parts: int) -> str:
    """Return a formula with more terms in each of its parts; neither can move the constants."""
    outcome, right = split_formula(formula, EXAMPLE)
    if parts == 1:
        parse_terms(added)
        return f"{outcome} ~ {right} + {added}"
    joined = [
        old if new in ("0", "1") else new if old == "0" and part != "case" else f"{old} + {new}"
        for part, old, new in zip(PARTS, split_parts(right), split_parts(added), strict=True)
    ]
    return f"{outcome} ~ {' | '.join(joined)}"


def as_formula(
    endog: Any, exog: Any, options: Mapping[str, Any]
) -> tuple[str, pd.DataFrame, dict[str, Any]]:
    """Return the formula and frame that arrays stand for, and the options that run along rows."""
    if isinstance(endog, str):
        raise DataError("The first argument is text. For a formula, use from_formula(formula, df).")
    labelled = isinstance(exog, pd.DataFrame | pd.Series)
    if is_frame(exog) or isinstance(exog, pd.Series):
        frame = snapshot(exog.to_frame() if isinstance(exog, pd.Series) else exog)
    elif np.ndim(exog) in (1, 2):
        frame = pd.DataFrame(exog)
    else:
        raise DataError("exog must be a matrix with a row per case and alternative.")
    frame.columns = [c if isinstance(c, str) else f"x{k + 1}" for k, c in enumerate(frame.columns)]
    terms = " + ".join(f"`{name}`" for name in frame.columns)
    roles = ("case", "alt", "panel", "available", "weights", "freq_weights")
    along = {
        role: along_rows(frame, options[role], role, labelled=labelled)
        for role in roles
        if options[role] is not None
    }
    outcome = along_rows(frame, endog, "endog", labelled=labelled)
    name = outcome.name if isinstance(outcome.name, str) else "y"
    name += "_" * (name in frame.columns)
    return f"`{name}` ~ {terms} | 0", frame.assign(**{name: outcome}), along
