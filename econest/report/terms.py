"""Group the names of estimates by term, and find those that a user means."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

# A level can hold any text, even the unmatched brackets of an interval such as (0, 5].
_LEVEL = re.compile(r"\[(?:T\.)?(.*?)\](?=:|$| \([^()]*=)", re.DOTALL)
_SETTING = re.compile(r" \(([^()]*=.*)\)$")
_CODED = re.compile(r"C\(((?:[^(),]|\([^()]*\))+)(?:,.*)?\)")
_QUOTED = re.compile(r"Q\('(.*)'\)")


class _Factor(NamedTuple):
    code: str
    level: str = ""

    @property
    def spellings(self) -> set[str]:
        """The ways to name it: fits write ``C(year)[T.2]`` where effects write ``year[T.2]``."""
        code = _plain(self.code)
        inner = coded[1] if (coded := _CODED.fullmatch(code)) else code
        bare = quoted[1] if (quoted := _QUOTED.fullmatch(inner)) else inner
        return {code, inner, bare, *([f"C({inner})", f"C({bare})"] if self.level else [])}


def terms_of(names: Sequence[str]) -> dict[str, list[str]]:
    """Group names by term: ``C(g)[T.a]:x`` and ``C(g)[T.b]:x`` are the columns of ``C(g):x``."""
    terms: dict[str, list[str]] = {}
    for name in names:
        factors, setting = _read(name)
        term = ":".join(factor.code for factor in factors)
        terms.setdefault(f"{term} ({setting})" if setting else term, []).append(name)
    return terms


def matches(wanted: object, names: Collection[str]) -> dict[str, str]:
    """Return the names meant, each with the text, such as a level, that tells it from the others.

    The first reading that finds any wins: the name itself; the name but for spaces and quotes; all
    the columns of a term; all the names that start with it and a colon, as ``income:bus`` does.
    """
    if not isinstance(wanted, str):
        return {}
    if wanted in names:
        return {wanted: ""}
    if same := [name for name in names if _plain(name) == _plain(wanted)]:
        return dict.fromkeys(same, "")
    factors, setting = _read(wanted)
    if setting or any(factor.level for factor in factors):
        return {}
    codes = [_plain(factor.code) for factor in factors]
    whole: dict[str, str] = {}
    leading: dict[str, str] = {}
    for name in names:
        factors, setting = _read(name)
        own, rest = factors[: len(codes)], factors[len(codes) :]
        if _is_term(codes, own):
            details = [factor.level for factor in own]
            details += [f"{f.code}[{f.level}]" if f.level else f.code for f in rest]
            (leading if rest else whole)[name] = ", ".join(filter(None, [*details, setting]))
    return whole or leading


def _plain(name: str) -> str:
    return re.sub(r"[\s`]", "", name).replace('"', "'")


def _is_term(codes: Sequence[str], factors: Sequence[_Factor]) -> bool:
    """Tell whether the codes name just these factors, in any order."""
    spellings = [factor.spellings for factor in factors]
    return (
        len(codes) == len(factors)
        and all(any(code in own for own in spellings) for code in codes)
        and all(own.intersection(codes) for own in spellings)
    )


def _read(name: str) -> tuple[list[_Factor], str]:
    """Return a name's factors, and the setting at which an effect is taken, as in ``x (z=1)``."""
    factors, code, level, setting = [], "", "", ""
    depth = position = 0
    while position < len(name):
        if not depth and (found := _LEVEL.match(name, position)):
            level, position = found[1], found.end()
        elif not depth and (found := _SETTING.match(name, position)):
            setting, position = found[1], found.end()
        elif not depth and name[position] == ":":
            factors.append(_Factor(code, level))
            code, level, position = "", "", position + 1
        else:
            depth += {"(": 1, ")": -1}.get(name[position], 0)
            code, position = code + name[position], position + 1
    return [*factors, _Factor(code, level)], setting
