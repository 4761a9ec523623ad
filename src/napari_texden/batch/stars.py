"""The STAR files among a batch's inputs: each micrograph's row, and the STAR files that name the results."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from ..io.image import Image
from ..io.placing import expecting
from ..io.reading import read
from ..io.star import Micrographs, Row, is_as_written, is_star, pixel_size_in
from ..io.units import convert, kind_of
from ..io.writing import write_all
from ..pipeline.recipe import Recipe
from .calibration import with_spacing
from .names import recipe_path, stars_among, told_apart
from .running import Batch, Outcome, caught_warnings

_OTHER_SIZE = 0.1
"""A header's pixel size may differ from the table's by this share, as it does after a calibration."""


class Stars:
    """It is empty for most batches. A STAR file that is in the way of an output is raised at once."""

    def __init__(self, batch: Batch, role: str) -> None:
        self.tables = [Micrographs.read(path) for path in stars_among(batch.inputs)]
        self._rows = {
            file.resolve(): row
            for table in self.tables[::-1]
            for file, row in zip(table.files, table.rows, strict=True)
        }
        self._outputs: dict[Path, Path] = {}
        self._may_replace = batch.overwrite or batch.skip_existing
        if not self.tables:
            return
        if batch.folder is None or is_star(batch.folder) or batch.stack:
            raise ValueError("The results of a STAR file, and the new one, go into a folder. Give one, and no --stack.")
        folder, sources = batch.folder, [table.path for table in self.tables]
        self._outputs = told_apart(sources, lambda _, name: folder / f"{name}_{role}.star")
        for output in filter(Path.exists, self._outputs.values()):
            if any(map(output.samefile, sources)):
                raise ValueError(f"The output {output} would overwrite an input. Choose another folder.")
            if not self._may_replace:
                raise ValueError(f"{output} exists. Replace it with --overwrite, or resume with --skip-existing.")
            if not batch.overwrite and not is_as_written(output):
                raise ValueError(f"{output} exists, and is not as a batch left it. Move it, or give --overwrite.")

    def row_of(self, source: Path) -> Row:
        """It is empty for an image that no STAR file lists."""
        return self._rows.get(source.resolve(), {}) if self._rows else {}

    def calibrated(self, image: Image, source: Path) -> Image:
        """The image with the pixel size of its row. As in RELION, that counts for more than the header's."""
        if not (size := pixel_size_in(self.row_of(source))):
            return image
        own = angstroms_of(image)
        if own and own != 1 and not math.isclose(own, size, rel_tol=_OTHER_SIZE):  # 1 stands for unknown.
            message = f"Its header has pixels of {own:.4g} Å, but the STAR file's {size:.4g} Å were taken."
            warnings.warn(f"{message} If that is wrong, give --spacing.", stacklevel=1)
        return with_spacing(image, [size], "angstrom")

    def written(self, outcomes: Iterable[Outcome], factor: int, stated: bool) -> Iterator[Outcome]:
        """The outcomes, and then one for each STAR file. ``stated`` says that the user gave the pixel size."""
        results: dict[Path, Outcome] = {}
        for outcome in outcomes:
            if self.tables and outcome.error is None and outcome.target and outcome.series is None:
                results[outcome.source.resolve()] = outcome
            yield outcome

        def result(file: Path) -> tuple[Path, float | None] | None:
            outcome = results.get(file.resolve())
            if not outcome or not outcome.target or (outcome.outdated and _factor_of(outcome.target) != factor):
                return None
            size = None if stated else pixel_size_in(self.row_of(file))
            with caught_warnings():
                return outcome.target, size * factor if size else angstroms_of(read(outcome.target))

        for table in self.tables:
            outcome = Outcome(table.path, target=self._outputs[table.path], listing=True)
            try:
                with expecting([], absent=[] if self._may_replace else [self._outputs[table.path]]):
                    outcome = _write(table, outcome, result)
            except (ValueError, OSError) as error:
                outcome = replace(outcome, error=error)
            yield outcome


def _write(table: Micrographs, outcome: Outcome, result: Callable[[Path], tuple[Path, float | None] | None]) -> Outcome:
    rows = {n: found for n, file in enumerate(table.files) if (found := result(file))}
    if not rows or not outcome.target:
        raise ValueError("None of its micrographs has a result, so no STAR file was written.")
    write_all({}, {outcome.target: table.text_with(rows)})
    left = f"{len(table.rows) - len(rows)} of its {len(table.rows)} micrographs are left out of {outcome.target.name}"
    doubts = (f"{left}, since they have no result, or one that was binned otherwise.",) * (len(rows) < len(table.rows))
    return replace(outcome, summary=f"{len(rows)} micrograph{'s' * (len(rows) > 1)}", warnings=doubts)


def _factor_of(target: Path) -> int | None:
    try:
        return Recipe.load(recipe_path(target)).geometry.factor
    except (ValueError, OSError):
        return None


def angstroms_of(image: Image) -> float | None:
    """An image's pixel size. One with no unit counts as ångströms, as it does in an MRC file."""
    size, unit, _ = image.along("X")
    return convert(size, unit, "angstrom") if size and (unit is None or kind_of(unit) == "space") else None
