"""The data sets that ship with econest."""

from __future__ import annotations

import textwrap
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from econest.errors import SpecificationError, suggest

__all__ = ["describe", "load", "names"]


def names() -> list[str]:
    """Return the names of the data sets, in alphabetical order."""
    return sorted(_catalog())


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a data set.

    Parameters
    ----------
    name : str
        One of :func:`names`.

    Returns
    -------
    DataFrame
        The data under the source's column names. ``lutkepohl`` and ``macrodata`` are indexed
        by quarter, so that ``df.loc[:"1978Q4"]`` selects a sample.
    """
    path = _folder() / _entry(name)["file"]
    frame = pd.read_csv(path)
    # The CSV parser of pandas 2 can miss the last bit of a double; converting the text cannot.
    floats = list(frame.select_dtypes("floating"))
    if floats:
        frame[floats] = pd.read_csv(path, usecols=floats, dtype=object).astype(float)
    if name == "lutkepohl":
        frame["qtr"] = pd.to_datetime(frame["qtr"])
        frame.index = pd.PeriodIndex(frame["qtr"], freq="Q", name="period")
    elif name == "macrodata":
        quarters = frame["year"].astype(str) + "Q" + frame["quarter"].astype(str)
        frame.index = pd.PeriodIndex(quarters, freq="Q", name="period")
    return frame


def describe(name: str) -> str:
    """Return a data set's subject, source and licence, and the meaning of its columns.

    Parameters
    ----------
    name : str
        One of :func:`names`.
    """
    entry = _entry(name)
    heads = {name: entry["about"], "Source": entry["source"], "Licence": entry["licence"]}
    width = max(map(len, entry["columns"])) + 2
    columns = [
        textwrap.fill(meaning, 80, initial_indent=key.ljust(width), subsequent_indent=" " * width)
        for key, meaning in entry["columns"].items()
    ]
    paragraphs = [textwrap.fill(f"{head}: {text}", 80) for head, text in heads.items()]
    return _Text("\n\n".join([*paragraphs, "\n".join(columns)]))


class _Text(str):
    """A string that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


def _folder() -> Path:
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    package = Path(__file__).resolve().parent
    return (
        package / "_datasets" if (package / "_datasets").is_dir() else package.parent / "datasets"
    )


def _catalog() -> dict[str, Any]:
    return tomllib.loads((_folder() / "catalog.toml").read_text(encoding="utf-8"))


def _entry(name: str) -> Any:
    catalog = _catalog()
    if not isinstance(name, str) or name not in catalog:
        raise SpecificationError(f"There is no data set {name!r}. {suggest(name, catalog)}")
    return catalog[name]
