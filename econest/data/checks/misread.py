"""Signs that a file was misread, each with the option that mends it."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from econest.errors import DataWarning, listing, plain_label, warn

SEPARATORS = (";", "\t", ",", "|")
LOWER_HEADER = (
    "the header is lower in the file, perhaps under a title. Read the file with skiprows= or "
    "header=."
)
_DIGITS = r"(\d[\d.,'\s]*|[.,]\d+)"
_NUMBER = re.compile(rf"[-+−(]?\s*[$€£¥]?\s*[-+−]?{_DIGITS}([eE][-+]?\d+)?\s*[%$€£¥)]?")
_WHOLE = re.compile(r"0*(\d+)(\.0+)?")
_DATE = re.compile(
    r"\d{4}([-/.]\d\d?){2}([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{2}(\d\d)?( .*)?"
    r"|\d{4}[-/]\d\d|\d{4}[- ]?[qQmM]\d\d?|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2}(\d\d)?"
    r"|[A-Za-z]{3,9}\.? \d\d?, \d{4}"
)
_PLACEHOLDERS = {"", ".", "..", "...", "-", "--", "–", "—", "?", "n/a", "na", "n.a.", "nan", "null"}
_PLACEHOLDERS |= {"#n/a", "#div/0!", "#value!", "#null!", "missing", "<na>"}
_MARKS = _PLACEHOLDERS - {"missing", "na", "-"}


def joined_header(name: str, separator: str) -> str:
    """Describe a file that was read with the wrong separator."""
    extra = ", and decimal=',' if the numbers have commas" if separator == ";" else ""
    return (
        f"The whole header was read as one name, {name[:60]!r}. Read the file with "
        f"pd.read_csv(..., sep={separator!r}){extra}."
    )


def text_fault(
    levels: Sequence[Hashable], name: str, *, declared: bool, top: Sequence[Hashable]
) -> str:
    """Describe what is wrong with levels that are really numbers or dates; nothing for true labels.

    ``declared`` marks a categorical dtype, and ``top`` holds the first value.
    """
    texts = [level for level in levels if isinstance(level, str)]
    if declared and len(texts) in (0, len(levels)):
        return ""
    for separator in SEPARATORS:
        fields = name.count(separator)
        if fields and texts and all(text.count(separator) == fields for text in texts[:20]):
            numbers = (_NUMBER.fullmatch(part.strip()) for part in texts[0].split(separator))
            if any(numbers) and (fields > 1 or separator != ","):
                return joined_header(name, separator)
    term = f"C({name})" if name.isidentifier() else f"C(`{name}`)"
    words = [text for text in texts if not _NUMBER.fullmatch(text.strip())]
    real_words = [word for word in words if word.strip().lower() not in _PLACEHOLDERS]
    numeric = len(levels) - len(words) > len(real_words)
    dated = [level for level in levels if hasattr(level, "year") or hasattr(level, "days")]
    if not declared:
        dated += [text for text in texts[:1000] if _DATE.fullmatch(text.strip())]
    if 2 * len(dated) > min(len(levels), 1000) or (numeric and 2 * len(dated) > len(words) > 0):
        return (
            f"{name!r} holds dates or durations, such as {str(dated[0])!r}. Make a number from "
            f"it, such as pd.to_datetime(df[{name!r}]).dt.year or days since a start, or write "
            f"{term} for a dummy per date."
        )
    if not numeric:
        return ""
    if name in real_words:
        remedy = (
            "Its own name is among the values, so the header is repeated, as in files that were "
            "joined. Delete those lines, or use pd.read_csv(..., na_values=list(df.columns))."
        )
    elif real_words and len(texts) < len(levels):
        # Read as missing, a label such as "5 or more" would lose its rows.
        remedy = (
            "Recode the words as numbers or NaN. If they are Stata's value labels, read the file "
            "with pd.read_stata(..., convert_categoricals=False)."
        )
    elif any(re.search(r"(?<!\w)\d", word) for word in real_words):
        remedy = "Correct the values that are not plain numbers, with any minus sign first."
    elif real_words and real_words == list(top):
        remedy = f"The word stands in the first row, so {LOWER_HEADER}"
    else:
        remedy = _remedy(texts, words, name)
    shown = listing([*words[:3], *_numbers(levels, words)])
    return (
        f"{name!r} holds numbers stored as text: {shown}. {remedy} If the values are labels, write "
        f"{term}."
    )


def _numbers(levels: Sequence[Hashable], words: list[str]) -> list[Hashable]:
    """Return a few of the number-like levels, those that are hardest to read first."""
    excluded = set(words)
    numbers = [level for level in levels if level not in excluded]
    return sorted(numbers, key=lambda level: not re.search(r"[^\d.\-]", str(level)))[:3]


def _remedy(texts: list[str], words: list[str], name: str) -> str:
    excluded = set(words)
    numbers = [text.strip() for text in texts if text not in excluded]
    options = [f"na_values={words[:5]!r}"] if words else []
    commas = [text for text in numbers if "," in text]
    if commas and all(re.search(r"^\D*[1-9]\d{0,2}(,\d{3})+(\.\d+)?\D*$", t) for t in commas):
        options.append("thousands=','")
    elif commas:
        options.append("decimal=','")
        if any("." in text for text in numbers):
            options.append("thousands='.'")
    if spaced := next((m for t in numbers if (m := re.search(r"\d(['\s])\d", t))), None):
        options.append(f"thousands={spaced.group(1)!r}")
    if symbols := "".join(sorted({s for text in numbers for s in text if s in "%$€£¥"})):
        options.append(f"converters={{{name!r}: lambda s: float(s.strip({symbols + ' '!r}))}}")
    if options:
        return f"Read the file with pd.read_csv(..., {', '.join(options)})."
    if any("−" in text or "(" in text for text in numbers):
        return "Write negative numbers with a plain '-' first, then use pd.to_numeric."
    return f"Convert it with pd.to_numeric(df[{name!r}]), or pd.read_csv(..., dtype=float)."


def _folded(text: str) -> str:
    """Return text without its case, spare spaces, a final full stop or a choice of code points."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return plain if plain in _PLACEHOLDERS else plain.removesuffix(".")


def spelling(level: object) -> str:
    """Return what the ways to write one label share: ``7``, ``'7.0'`` and ``'007 '`` give '7'."""
    text = _folded(str(plain_label(level)).removesuffix(" 00:00:00"))
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def warn_of_shift(frame: pd.DataFrame) -> None:
    """Warn if the rows of a file ended in a separator, so that pandas moved every name along."""
    index = frame.index
    if frame.shape[1] < 2 or len(index) < 2 or index.nlevels > 1 or index.name is not None:
        return
    # A row filter keeps an index of distinct whole numbers, but seldom all of them from 1.
    from_one = index.dtype.kind == "i" and (index[0], index[-1]) == (1, len(index))
    if (
        index.dtype.kind == "i"
        and not (from_one and index.is_monotonic_increasing)
        and index.is_unique
    ):
        return
    last = frame.iloc[:, -1]
    if str(last.name).startswith("Unnamed") or last.dtype != float or not np.isnan(last.iloc[0]):
        return
    if not hasattr(index, "year") and last.isna().all():
        warn(
            f"The last column, {last.name!r}, is empty and the index holds values. If the rows of "
            "the file end in a separator, each name is on the next column's values: read it with "
            "pd.read_csv(..., index_col=False). Otherwise drop that column.",
            DataWarning,
        )


def warn_of_totals(columns: Iterable[object], labels: pd.Index) -> None:
    """Warn if the last row is the sum of the others in every column of numbers."""
    summed = 0
    for values in columns if len(labels) > 5 else ():
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiu":
            last = float(values[-1])
            with np.errstate(all="ignore"):
                if not abs(values[:-1].sum() - last) <= 1e-4 * abs(last):
                    return
            summed += last not in (0, 1)
    if summed > 1:
        warn(
            f"The last row, labelled {listing(labels[-1:])}, is the sum of the rows above it, and "
            "is treated as an observation. If it holds totals, drop it with df.iloc[:-1].",
            DataWarning,
        )


def lookalike_fault(levels: Sequence[Hashable], name: str) -> str:
    """Describe the levels that are one label in two spellings, or as text and as a number."""
    groups = defaultdict(list)
    for level in levels if any(isinstance(level, str) for level in levels) else ():
        groups[spelling(level)].append(level)
    alike = {key: group for key, group in groups.items() if len(group) > 1}
    if not alike:
        return ""
    cause, remedy = "case, spaces or the like", ".str.strip().str.lower()"
    if not all(isinstance(level, str) for group in alike.values() for level in group):
        cause, remedy = "being text or not", "pd.to_numeric, or pd.to_datetime for dates"
    elif all(key.isdigit() for key in alike):
        remedy = "pd.to_numeric"
    shown = "; ".join(map(listing, list(alike.values())[:5]))
    return (
        f"{name!r} has levels that differ only in {cause}, and are treated as different: {shown}. "
        f"If they are the same, merge them with {remedy}."
    )


def warn_of_lookalikes(levels: Sequence[Hashable], name: str) -> None:
    """Warn of levels that are written in two ways, or that look like missing values."""
    if fault := lookalike_fault(levels, name):
        warn(fault, DataWarning)
    marks = [text for text in levels if isinstance(text, str) and _folded(text) in _MARKS]
    if marks:
        warn(
            f"{name!r} has the level {listing(marks)}, which is treated as a category of its own. "
            f"If it means missing, read the file with na_values={marks!r}.",
            DataWarning,
        )


def warn_of_ids(labels: Sequence[Any], name: str, *, single: bool) -> None:
    """Warn of sorted ids that may split a group or join two; ``single`` marks float32."""
    warn_of_lookalikes(labels, name)
    exact = 2 ** (24 if single else 53)
    if len(labels) and (single or isinstance(labels[-1], float)) and labels[-1] > exact:
        warn(
            f"{name!r} holds ids above {exact:,} as {32 if single else 64}-bit floats, which lack "
            "the digits to tell all of them apart. Read them again as integers or text; in Stata, "
            "make them long or strings.",
            DataWarning,
        )
