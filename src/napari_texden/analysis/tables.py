"""Tables as CSV that a spreadsheet opens as it should."""

import os
from pathlib import Path
from typing import Any

import pandas as pd


def csv_text(table: pd.DataFrame, line_end: str = "\n") -> str:
    """With a byte-order mark. Text that a spreadsheet would run as a formula gets a leading quote."""
    return "\ufeff" + table.map(_as_text).to_csv(index=False, lineterminator=line_end)


def save_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV."""
    Path(path).expanduser().write_text(csv_text(table, "\r\n"), encoding="utf-8", newline="")


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and (cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in ("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
