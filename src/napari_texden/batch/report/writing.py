"""Keeping a record of each image as its turn ends, and writing the folder's tables and page from all the records.

So memory does not grow with the pictures or the objects, and a batch that is resumed or added to is summed up whole.
"""

import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ...analysis.tables import Joiner, csv_text, writing_whole
from ...io.image import natural_key
from ...notes import worded
from ..names import recipe_path, table_path, tuning_path
from ..noise import odd_ones
from ..running import Batch, Outcome

OBJECTS, IMAGES, PAGE = "objects.csv", "images.csv", "report.html"
_RECORDS, _WRITTEN = ".report", "written"
Record = dict[str, Any]


def reported(outcomes: Iterable[Outcome], batch: Batch, folder: Path, objects: bool) -> Iterator[Outcome]:
    """The outcomes, after the last of which the folder is summed up. A file that is in the way is raised at once."""
    store, names = folder / _RECORDS, [OBJECTS] * objects + [IMAGES, PAGE]
    ours = _read(store / _WRITTEN) or {}
    for name in () if batch.overwrite else names:
        if (folder / name).exists() and ours.get(name) != _checksum(folder / name):
            raise ValueError(f"{folder / name} exists, and is not as a batch left it. Move it, or give --overwrite.")

    def passed_on() -> Iterator[Outcome]:
        unrecorded = []
        for outcome in outcomes:
            record = _record(outcome)
            if outcome.details is not None and outcome.target:
                store.mkdir(exist_ok=True)
                with writing_whole(store / f"{outcome.target.name}.json") as file:
                    json.dump(record | {"stamp": _stamp(outcome.target)}, file)
            elif outcome.error is not None:
                unrecorded.append(record)
            elif outcome.target and not _current(folder, store / f"{outcome.target.name}.json"):
                text = "Its output is from a run without a report, so it is left out of this one. Make it anew."
                unrecorded.append(record | {"warnings": [text]})
                outcome = replace(outcome, warnings=(*outcome.warnings, text))
            yield replace(outcome, details=None)
        store.mkdir(parents=True, exist_ok=True)
        try:
            _sum_up(folder, unrecorded, objects)
        finally:
            made = {name: _checksum(folder / name) for name in names if (folder / name).exists()}
            (store / _WRITTEN).write_text(json.dumps(ours | made), "utf-8")

    return passed_on()


def _record(outcome: Outcome) -> Record:
    error = "" if outcome.error is None else str(outcome.error) or type(outcome.error).__name__
    return {
        "path": str(outcome.source), "series": outcome.series, "series_name": "", "objects": None, "rows": [],
        "output": outcome.target.name if outcome.target and not error else "", "noise": outcome.noise, "error": error,
        "warnings": [worded(line, "shell") for line in outcome.warnings], "summary": outcome.summary, "papers": [],
    } | (outcome.details or {})  # fmt: skip


def _read(path: Path) -> Any:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None


def _checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as file:
        while piece := file.read(1 << 20):
            total = zlib.crc32(piece, total)
    return total


def _stamp(output: Path) -> list[int]:
    """It changes when an output is made anew, and not when its folder is copied."""
    return [_checksum(path) for path in (recipe_path(output), tuning_path(output)) if path.exists()]


def _current(folder: Path, path: Path) -> Record | None:
    """A record, if its output is still the one that it describes."""
    record, output = _read(path), folder / path.stem
    return record if isinstance(record, dict) and output.exists() and record.get("stamp") == _stamp(output) else None


def _sum_up(folder: Path, unrecorded: list[Record], objects: bool) -> None:
    store = folder / _RECORDS
    kept = (_current(folder, path) for path in store.glob("*.json"))
    records: list[Record] = [record | {"rows": None} for record in kept if record]
    # An image that failed now may still have an earlier output.
    known = {(record["path"], record["series"]): record for record in records}
    for record in unrecorded:
        if earlier := known.get((record["path"], record["series"])):
            earlier["warnings"].append(f"This is an earlier result. The last run failed: {record['error']}")
        else:
            records.append(record)
    records.sort(key=lambda record: (natural_key(record["path"]), record["series"] or 0))
    paths = {record["path"] for record in records}
    alike = len({Path(path).name for path in paths}) < len(paths)
    for n, note in odd_ones([record["noise"] for record in records]).items():
        records[n]["warnings"].append(worded(note, "shell"))
    for record in records:
        record["file"] = record["path"] if alike else Path(record["path"]).name
    if objects:
        _write_objects(folder, records)
    with writing_whole(folder / IMAGES) as file:
        file.write(csv_text(_images(records), "\r\n"))
    _write_page(folder, records)


def _write_objects(folder: Path, records: list[Record]) -> None:
    with Joiner() as joiner:
        joiner.add("label", file="", series=0)
        for record in (record for record in records if record["objects"] is not None):
            try:
                text = table_path(folder / record["output"]).read_text("utf-8")
            except (OSError, ValueError):
                record["warnings"].append(f"Its own table cannot be read, so its objects are not in {OBJECTS}.")
            else:
                joiner.add(text, file=record["file"], series=record["series"] or 0)
        joiner.save(folder / OBJECTS)


def _images(records: list[Record]) -> pd.DataFrame:
    def row(record: Record) -> Record:
        first = {name: record[name] for name in ("file", "series", "series_name", "output", "objects")}
        noise = {f"noise_{c}": sigma for c, sigma in enumerate(record["noise"])}
        return first | {"series": record["series"] or 0} | noise

    table = pd.DataFrame(map(row, records)).astype({"objects": "Int64"}) if records else pd.DataFrame()
    return table.assign(warnings=[" ".join(r["warnings"]) for r in records], error=[r["error"] for r in records])


def _write_page(folder: Path, records: list[Record]) -> None:
    def images() -> Iterator[Record]:
        for record in sorted(records, key=lambda record: (not record["error"], not record["warnings"])):
            rows = _read(folder / _RECORDS / f"{record['output']}.json")["rows"] if record["rows"] is None else []
            series = f", series {record['series']} {record['series_name']}" * (record["series"] is not None)
            yield record | {"rows": rows, "title": record["file"] + series}

    counts = [record["objects"] for record in records if record["objects"] is not None]
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(source)
    with writing_whole(folder / PAGE) as file:
        file.writelines(
            page.generate(
                folder=folder.resolve().name,
                count=len(records),
                doubtful=sum(bool(record["warnings"]) for record in records),
                failed=sum(bool(record["error"]) for record in records),
                objects=sum(counts) if counts else None,
                methods=Counter(record["methods"] for record in records if "methods" in record),
                papers=dict.fromkeys(paper for record in records for paper in record["papers"]),
                images=images(),
            )
        )
