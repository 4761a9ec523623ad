"""Tables as CSV that a spreadsheet opens as it should."""

import csv
import io
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TextIO

import pandas as pd


def csv_text(table: pd.DataFrame, line_end: str = "\n") -> str:
    """With a byte-order mark. Text that a spreadsheet would run as a formula gets a leading quote."""
    texts = {name: column.map(_as_text) for name, column in table.items() if column.dtype.kind not in "biuf"}
    return "\ufeff" + table.assign(**texts).to_csv(index=False, lineterminator=line_end)


def save_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV."""
    Path(path).expanduser().write_text(csv_text(table, "\r\n"), encoding="utf-8", newline="")


@contextmanager
def writing_whole(path: Path) -> Iterator[TextIO]:
    """A text file that takes the place of any other only once it is complete."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Joiner:
    """Puts CSV tables one below the other, with all the columns that any has. They wait on disk, not in memory."""

    def __enter__(self) -> Self:
        self.columns: dict[str, None] = {}
        self._spool = tempfile.TemporaryFile()
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, text: str, **first: Any) -> None:
        """Take a table as :func:`csv_text` gives it, and put the columns ``first`` before each of its rows."""
        text = text.removeprefix("\ufeff")
        self.columns |= dict.fromkeys([*first, *next(csv.reader([text.partition("\n")[0]]), [])])
        self._spool.write(json.dumps([first, text]).encode() + b"\n")

    def save(self, path: Path) -> None:
        """Write them all."""
        self._spool.seek(0)
        with writing_whole(path) as file:
            file.write("\ufeff")
            writer = csv.DictWriter(file, list(self.columns))
            writer.writeheader()
            for first, text in map(json.loads, self._spool):
                first = {name: _as_text(value) for name, value in first.items()}
                writer.writerows(first | row for row in csv.DictReader(io.StringIO(text)))


def _as_text(cell: Any) -> Any:
    if isinstance(cell, str) and (cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in ("=", "+", "-", "@")):
        return f"'{cell}"
    return cell
