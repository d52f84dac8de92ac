"""Signs that a file was misread, each with the option that mends it."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from econest.errors import DataWarning, listing, warn

SEPARATORS = (";", "\t", ",", "|")
LOWER_HEADER = (
    "the header is lower in the file, perhaps under a title. Read the file with skiprows= or "
    "header=."
)
_DIGITS = r"(\d[\d.,'\s]*|[.,]\d+)"
_NUMBER = re.compile(rf"[-+−(]?\s*[$€£¥]?\s*[-+−]?{_DIGITS}([eE][-+]?\d+)?\s*[%$€£¥)]?")
_DATE = re.compile(
    r"\d{4}([-/.]\d\d?){2}([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{2}(\d\d)?( .*)?"
    r"|\d{4}[-/]\d\d|\d{4}[- ]?[qQmM]\d\d?|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2}(\d\d)?"
    r"|[A-Za-z]{3,9}\.? \d\d?, \d{4}"
)
_PLACEHOLDERS = {"", ".", "..", "...", "-", "--", "–", "—", "?", "n/a", "na", "n.a.", "nan", "null"}
_PLACEHOLDERS |= {"#n/a", "#div/0!", "#value!", "#null!", "missing", "<na>"}


def joined_header(name: str, separator: str) -> str:
    """Word the fault of a file that was read with the wrong separator."""
    extra = ", and decimal=',' if the numbers have commas" if separator == ";" else ""
    return (
        f"The whole header was read as one name, {name[:60]!r}. Read the file with "
        f"pd.read_csv(..., sep={separator!r}){extra}."
    )


def text_fault(levels: list[Any], name: str, *, declared: bool, top: Sequence[Any]) -> str:
    """Word what is wrong with levels that are really numbers or dates; nothing for true labels.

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
    if real_words and len(texts) < len(levels):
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


def _numbers(levels: list[Any], words: list[str]) -> list[Any]:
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


def warn_of_shift(frame: pd.DataFrame) -> None:
    """Warn if the rows of a file ended in a separator, so that pandas moved every name along."""
    index = frame.index
    if frame.shape[1] < 2 or len(index) < 2 or index.nlevels > 1 or index.name is not None:
        return
    last = frame.iloc[:, -1]
    if str(last.name).startswith("Unnamed") or last.dtype != float or not np.isnan(last.iloc[0]):
        return
    # A row filter keeps an index of distinct whole numbers, but seldom all of them from 1.
    filtered = index.dtype.kind == "i" and index.is_unique
    filtered = filtered and not np.array_equal(index, np.arange(1, len(index) + 1))
    if not filtered and not hasattr(index, "year") and last.isna().all():
        warn(
            f"The last column, {last.name!r}, is empty and the index holds values. If the rows of "
            "the file end in a separator, each name is on the next column's values: read it with "
            "pd.read_csv(..., index_col=False). Otherwise drop that column.",
            DataWarning,
        )


def warn_of_totals(columns: Iterable[Any], labels: Any) -> None:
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


def warn_of_lookalikes(levels: list[Any], name: str) -> None:
    """Warn of levels that differ only in case or spaces, or that look like missing values."""
    groups = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            groups[_folded(level)].append(level)
    alike = [group for group in groups.values() if len(group) > 1]
    if alike:
        warn(
            f"{name!r} has levels that differ only in case, spaces or the like, and are treated "
            f"as different: {'; '.join(map(listing, alike[:5]))}. If they are the same, merge them "
            "with .str.strip().str.lower().",
            DataWarning,
        )
    marks = [groups[key][0] for key in groups if key in _PLACEHOLDERS - {"missing", "na", "-"}]
    if marks:
        warn(
            f"{name!r} has the level {listing(marks)}, which is treated as a category of its own. "
            f"If it means missing, read the file with na_values={marks!r}.",
            DataWarning,
        )
