"""Start values by name, and formulas with the endogenous regressors in brackets."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from econest.data.expression import split_top_level
from econest.data.formula import Terms, parse_terms
from econest.errors import SpecificationError, listing
from econest.models.custom.reading import named_start
from econest.optimize.start import read_start

EXAMPLE = "y ~ x1 + [x2 ~ z1 + z2]"


def read_start_names(start: Any) -> dict[str, float]:
    """Return ``start`` as a dict of the parameters' names and values."""
    named = named_start(start)
    values = read_start(list(named.values()), list(named), lambda: np.zeros(len(named)))
    return dict(zip(named, values.tolist(), strict=True))


def read_brackets(right: str) -> dict[str, Terms]:
    """Return the regressors and the instruments of a formula's right-hand side."""
    plain: list[str] = []
    inside = excluded = Terms(())
    for part in (piece.strip() for piece in split_top_level(right, "+")):
        first, *removed = split_top_level(part, "-")
        bracket = re.fullmatch(r"\[(.*)\]", first.strip(), re.DOTALL)
        sides = split_top_level(bracket.group(1), "~") if bracket else [part]
        if not bracket and "~" not in re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", part):
            plain.append(part)
        elif len(sides) == 2 and sides[1].strip():
            if sides[0].strip():
                inside += parse_terms(sides[0]).without_intercept()
            # A written 1 makes the constant an instrument, even where it is no regressor.
            constant = "1" in map(str.strip, split_top_level(sides[1], "+"))
            terms = parse_terms(sides[1])
            excluded += terms if constant else terms.without_intercept()
            plain += [f"- {term}" for term in removed]
        else:
            raise SpecificationError(
                f"Cannot read {part!r:.100}. Put the endogenous regressors and their instruments "
                f"in square brackets, as a term of their own: {EXAMPLE!r}."
            )
    text = " ".join(term if term.startswith("-") else f"+ {term}" for term in plain)
    exogenous = parse_terms(f"1 {text}")
    instruments = exogenous + excluded
    known = set(map(frozenset, instruments.products))
    if both := [":".join(term) for term in inside.products if frozenset(term) in known]:
        raise SpecificationError(
            f"{listing(both)} is named as endogenous, and also as exogenous or as an instrument. "
            f"Name each endogenous regressor only before the '~' in brackets: {EXAMPLE!r}."
        )
    return {"exog": exogenous + inside, "instruments": instruments}
