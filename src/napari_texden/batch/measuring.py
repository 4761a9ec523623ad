"""Measuring files with labels that exist, into one table."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..analysis.measuring import DENOISED_ONLY, measure
from ..analysis.tables import Joiner, csv_text
from ..io.formats import stem_of
from ..io.image import Image
from ..io.reading import read
from ..methods import METHODS
from .names import Guard, companions_of, expand, only, recipe_path
from .running import Outcome, caught_warnings, one_series


def warn_if_denoised(image: Image, path: Path) -> None:
    """Some formats cannot name the method, but a denoised file has its recipe beside it."""
    if image.method in METHODS or recipe_path(path).exists():
        warnings.warn(DENOISED_ONLY, stacklevel=1)


def counted(objects: int) -> str:
    """So many objects, in words."""
    return f"{objects:,} object{'s' * (objects != 1)}"


def _by_series(source: Path, masks: list[Path], series: int | None) -> dict[int | None, list[Path]]:
    """The labels of each series, if they are named as a batch names them. Else they are those of ``series``."""
    found: dict[int | None, list[Path]] = {}
    for mask in masks:
        if not (named := re.match(rf"{re.escape(stem_of(source))}_s(\d+)(_|$)", stem_of(mask))):
            return {series: masks}
        found.setdefault(int(named[1]), []).append(mask)
    return found if found and series is None else {series: found.get(series, [])}


def measure_files(
    inputs: Sequence[str],
    labels: str,
    output: Path,
    *,
    axes: str | None = None,
    series: int | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Iterator[Outcome]:
    """Measure each image as its outcome is asked for, and write the table after the last.

    ``labels`` is one file for all, or a folder or glob of files that are named after their images. ``options`` are
    those of :func:`napari_texden.measure`.
    """
    if output.suffix.lower() != ".csv":
        raise ValueError(f"The table is written as CSV, so its name must end in .csv, not {output.name!r}.")
    masks = expand([labels])
    if missing := [mask for mask in masks if not mask.exists()]:
        raise ValueError(f"There are no labels at {missing[0]}.")
    apart = {mask.resolve() for mask in masks}
    sources = [path for path in expand(inputs) if path.resolve() not in apart]
    if not sources and len(masks) > 1:
        raise ValueError(
            "The labels are the same files as the images. Tell them apart by a glob, such as '*_mask.tif'."
        )
    sources = sources or expand(inputs)
    Guard([*sources, *masks], overwrite).is_due([output])
    own = companions_of(sources, labels)
    alike = len({source.name for source in sources}) < len(sources)

    def outcomes() -> Iterator[Outcome]:
        with Joiner() as joiner:
            for source in sources:
                for number, found in _by_series(source, own[source], series).items():
                    outcome = Outcome(source, number, target=output)
                    with caught_warnings() as caught:
                        try:
                            mask = only(found, "file of labels")
                            image = one_series(source, number, axes)
                            warn_if_denoised(image, source)
                            table = measure(read(mask), image, **options)
                            name = str(source) if alike else source.name
                            joiner.add(csv_text(table), file=name, series=image.series)
                            outcome = replace(outcome, summary=counted(table["label"].nunique()))
                        except Exception as error:
                            outcome = replace(outcome, error=error.with_traceback(None))
                    yield replace(outcome, warnings=tuple(dict.fromkeys(caught)))
            if joiner.columns:
                output.parent.mkdir(parents=True, exist_ok=True)
                joiner.save(output)

    return outcomes()
