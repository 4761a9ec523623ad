"""RELION's STAR files of micrographs. Every value is kept as the text that it was, so that none is rounded."""

import math
import os
import re
import tempfile
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Row = Mapping[str, str]
"""A micrograph's values and those of its optics group, by their labels without the underscore."""
NAME, PIXEL = "rlnMicrographName", "rlnMicrographPixelSize"
_GROUP, _DETECTOR, _MAGNIFICATION = "rlnOpticsGroup", "rlnDetectorPixelSize", "rlnMagnification"
_OTHER_KINDS = {
    "rlnImageName": "particles",
    "rlnTomoParticleName": "particles",
    "rlnCoordinateX": "the coordinates of particles",
}
_NO_MICROGRAPHS = {"rlnMicrographMovieName": "movies", "rlnTomoName": "tomograms or tilt series"}
_SEAL = "# Written by napari-texden. Checksum of the rest: {:08x}\n"
_VALUE = re.compile(r"""(?:"([^"]*)"|'([^']*)'(?=\s|$)|(#.*)|(\S+))""")
_HIDDEN = {"'": "\ue000", '"': "\ue001", "#": "\ue002", "\\": "\ue003"}
"""Within a value, starfile takes these for quotes and comments. It is given characters for private use instead."""
_HIDE, _SHOW = str.maketrans(_HIDDEN), str.maketrans({new: old for old, new in _HIDDEN.items()})
_MOST_TRIED = 200
"""So many names are looked for, to find the project's folder."""


def is_star(path: Path) -> bool:
    """Whether a name is that of a STAR file."""
    return path.suffix.lower() == ".star"


@dataclass(frozen=True)
class Micrographs:
    """A STAR file that lists micrographs."""

    path: Path
    blocks: dict[str, Any]
    """All its tables, as starfile gives them."""
    table: str
    """The name of the one with the micrographs."""
    version: str
    """RELION's comment before each table, if it has one."""
    project: Path
    """The folder from which its names count."""
    rows: list[Row]

    @classmethod
    def read(cls, path: Path) -> "Micrographs":
        """Read one. A STAR file of anything else is refused."""
        try:
            text = re.sub(r"\r\n?", "\n", _decoded(path.read_bytes()))
            blocks = _blocks_in(text)
            table = _table_among(blocks)
            rows = _joined(blocks, table)
        except ValueError as error:
            raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from None
        version = re.search(r"^# version \d+", text, re.MULTILINE)
        return cls(path, blocks, table, version[0] if version else "", _project_of(path, rows), rows)

    @property
    def files(self) -> list[Path]:
        """The micrograph of each row. It may be missing."""
        return [self.project / _path_in(row) for row in self.rows]

    def text_with(self, results: Mapping[int, tuple[Path, float | None]]) -> str:
        """The file with only these rows, each with another micrograph and its pixel size in ångströms, if known."""
        import starfile

        blocks = {name: block.copy() for name, block in self.blocks.items()}
        table = blocks[self.table] = blocks[self.table].iloc[list(results)].copy()
        paths = [path if self.project == Path() else path.absolute() for path, _ in results.values()]
        table[NAME] = [path.as_posix().translate(_HIDE) for path in paths]
        sizes = [size for _, size in results.values()]
        optics = blocks.get("optics") if self.table != "optics" else None
        if optics is not None:
            groups = [_group_in(self.rows[n]) for n in results]
            by_group = {group: size for group, size in zip(groups, sizes, strict=True) if size}
            _set_sizes(optics, [by_group.get(_group_in(row)) for row in optics.to_dict("records")])
        if optics is None or PIXEL in table or _DETECTOR in table:
            _set_sizes(table, sizes)
        parts = (starfile.to_string({name: block}, na_rep="nan").partition("\n")[2] for name, block in blocks.items())
        text = "".join(f"\n{self.version}\n\n{part.strip()}\n\n" for part in parts)
        text = re.sub(r'"[^"\n]*"|\S+', _shown, text)
        return _SEAL.format(zlib.crc32(text.encode())) + text


def is_as_written(path: Path) -> bool:
    """Whether a file is as :meth:`Micrographs.text_with` made it, so that nothing is lost by making it anew."""
    first, _, rest = path.read_text("utf-8", "replace").partition("\n")
    return f"{first}\n" == _SEAL.format(zlib.crc32(rest.encode()))


def pixel_size_in(row: Row) -> float | None:
    """In ångströms. Before RELION 3.1 it followed from the detector's, in micrometres, and the magnification."""
    if size := _positive(row, PIXEL):
        return size
    detector, magnification = _positive(row, _DETECTOR), _positive(row, _MAGNIFICATION)
    return 1e4 * detector / magnification if detector and magnification else None


def _positive(row: Row, label: str) -> float | None:
    try:
        value = float(row.get(label, 0))
    except ValueError:
        raise ValueError(f"its {label} is {row[label]!r}, which is no number such as 1.35") from None
    return value if 0 < value < math.inf else None


def _set_sizes(table: Any, sizes: list[float | None]) -> None:
    """Put pixel sizes into the columns that state them, or else into a new one."""
    rows, old_style = table.to_dict("records"), _DETECTOR in table and _MAGNIFICATION in table
    if PIXEL in table or (any(sizes) and not old_style):
        table[PIXEL] = [f"{size:.6f}" if size else row.get(PIXEL, "0") for row, size in zip(rows, sizes, strict=True)]
    if old_style:
        scaled = (
            1e-4 * (size or 0) * (_positive(row, _MAGNIFICATION) or 0) for row, size in zip(rows, sizes, strict=True)
        )
        table[_DETECTOR] = [f"{size:.6f}" if size else row[_DETECTOR] for row, size in zip(rows, scaled, strict=True)]


def _shown(match: re.Match[str]) -> str:
    """A value with its own characters again, in quotes if it needs them."""
    if (value := match[0].strip('"').translate(_SHOW)) == match[0].strip('"'):
        return match[0]
    return f"'{value}'" if '"' in value else f'"{value}"'


def _decoded(content: bytes) -> str:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8 text. Save it as UTF-8") from None


def _blocks_in(text: str) -> dict[str, Any]:
    import starfile

    lines = _tidied(text)
    labels = list({line.split()[0][1:] for line in lines if line.startswith("_")})
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "tidied.star")).write_text("\n".join(lines) + "\n", "utf-8")
        blocks = starfile.read(copy, always_dict=True, parse_as_string=labels)
    return {name: block if isinstance(block, dict) else block.fillna("nan") for name, block in blocks.items()}


def _tidied(text: str) -> list[str]:
    """The lines in the one form that starfile reads rightly. It would pad a short row, and drop a table silently."""
    blocks: dict[str, list[str]] = {}
    block: list[str] | None = None
    columns, looped = 0, False
    for number, line in enumerate(text.rstrip("\x1a").split("\n"), 1):
        values = [one[one.lastindex or 0] for one in _VALUE.finditer(line) if one[3] is None]
        quoted = " ".join(f'"{value.translate(_HIDE)}"' for value in values)
        if not values:
            continue
        is_file = columns == 1 and "." in values[0]
        if len(values) == 1 and values[0].startswith("data_") and not is_file:
            if blocks.get(values[0]):
                raise ValueError(f"line {number} starts a second table called {values[0]}")
            block, columns, looped = blocks.setdefault(values[0], []), 0, False
        elif block is None:
            raise ValueError(f"line {number} comes before any line that starts with data_, so it is no STAR file")
        elif values == ["loop_"] and not block:
            looped = True
            block.append("loop_")
        elif line.lstrip().startswith("_") and looped and len(values) == 1 and len(block) == columns + 1:
            if values[0] in block:
                raise ValueError(f"line {number} repeats the label {values[0]}")
            columns += 1
            block.append(values[0])
        elif line.lstrip().startswith("_") and not looped and len(values) == 2:
            block.append(f'{values[0]} "{values[1].translate(_HIDE)}"')
        elif len(values) == columns and values != ["loop_"]:
            block.append(quoted)
        else:
            found = (
                f"has {len(values)} values, but its table has {columns} columns" if columns else "is no part of a table"
            )
            raise ValueError(f"line {number} {found}. It may be cut short, or hold a name with a space and no quotes")
    return [line for name, block in blocks.items() if block for line in (name, *block, "")]


def _table_among(blocks: dict[str, Any]) -> str:
    if not blocks:
        raise ValueError("it is empty")
    tables = {name: block for name, block in blocks.items() if not isinstance(block, dict)}
    listing = [name for name, table in tables.items() if NAME in table]
    for label, kind in (_OTHER_KINDS | ({} if listing else _NO_MICROGRAPHS)).items():
        if any(label in table for table in tables.values()):
            raise ValueError(
                f"it lists {kind} ({label}). Give a STAR file of micrographs, such as corrected_micrographs.star, "
                "or the images themselves"
            )
    if len(listing) != 1:
        raise ValueError(f"it needs one table with the column {NAME}, but has {len(listing) or 'none'}")
    if not len(tables[listing[0]]):
        raise ValueError("its table of micrographs is empty")
    return listing[0]


def _group_in(row: Row) -> str:
    return row.get(_GROUP, "1").lstrip("0")


def _joined(blocks: dict[str, Any], table: str) -> list[Row]:
    def records(block: Any) -> list[dict[str, str]]:
        return [{label: value.translate(_SHOW) for label, value in row.items()} for row in block.to_dict("records")]

    if isinstance(blocks.get("optics"), dict):  # One group may be written as pairs of labels and values.
        blocks["optics"] = type(blocks[table])([blocks["optics"]])
    groups = {_group_in(row): row for row in records(blocks["optics"])} if "optics" in blocks else {}
    rows: list[Row] = []
    for row in records(blocks[table]):
        if groups and _group_in(row) not in groups:
            raise ValueError(f"{row[NAME]} is in optics group {row.get(_GROUP, 1)}, which its optics table lacks")
        if re.match(r"\d+@", row[NAME]):
            raise ValueError(f"{row[NAME]} is a slice of a stack. Give the stack itself as the input")
        rows.append(groups.get(_group_in(row), {}) | row)
        pixel_size_in(rows[-1])
    return rows


def _path_in(row: Row) -> Path:
    return Path(row[NAME].replace("\\", "/"))


def _project_of(path: Path, rows: list[Row]) -> Path:
    """Where most of the names are found. RELION is run in that folder, and keeps its STAR files below it."""
    here, above = Path.cwd(), list(Path(os.path.abspath(path)).parents)  # noqa: PTH100
    folders = [here, *above] if here in above else [*above, here]
    names = [_path_in(row) for row in rows[:: len(rows) // _MOST_TRIED + 1]]
    found = Counter(folder for folder in dict.fromkeys(folders) for name in names if os.path.exists(folder / name))  # noqa: PTH110
    best = max(folders, key=found.__getitem__)
    return Path() if best == here or not found[best] or all(map(Path.is_absolute, names)) else best
