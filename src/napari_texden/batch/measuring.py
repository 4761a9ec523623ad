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
from .names import Guard, expand, recipe_path
from .running import Outcome, caught_warnings, one_series


def warn_if_denoised(image: Image, path: Path) -> None:
    """Some formats cannot name the method, but a denoised file has its recipe beside it."""
    if image.method in METHODS or recipe_path(path).exists():
        warnings.warn(DENOISED_ONLY, stacklevel=1)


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
    sources = [path for path in expand(inputs) if path.resolve() not in apart] or expand(inputs)
    Guard([*sources, *masks], overwrite).is_due([output])
    own = dict.fromkeys(sources, masks) if masks == [Path(labels).expanduser()] else _by_name(sources, masks)
    alike = len({source.name for source in sources}) < len(sources)

    def outcomes() -> Iterator[Outcome]:
        with Joiner() as joiner:
            for source in sources:
                outcome = Outcome(source, target=output)
                with caught_warnings() as caught:
                    try:
                        if len(own[source]) != 1:
                            found = " and ".join(mask.name for mask in own[source]) or "none"
                            raise ValueError(f"It needs one file of labels that is named after it, but has {found}.")
                        image = one_series(source, series, axes)
                        warn_if_denoised(image, source)
                        table = measure(read(own[source][0]), image, **options)
                        joiner.add(csv_text(table), file=str(source) if alike else source.name, series=image.series)
                        outcome = replace(outcome, summary=f"{table['label'].nunique():,} objects")
                    except Exception as error:
                        outcome = replace(outcome, error=error.with_traceback(None))
                yield replace(outcome, warnings=tuple(dict.fromkeys(caught)))
            if joiner.columns:
                output.parent.mkdir(parents=True, exist_ok=True)
                joiner.save(output)

    return outcomes()


def _by_name(sources: list[Path], masks: list[Path]) -> dict[Path, list[Path]]:
    """Each file of labels goes to the image whose name is the longest start of its own: a_1_mask to a_1, not to a."""
    named: dict[str, list[Path]] = {stem_of(source): [] for source in sources}
    for mask in masks:
        stem = stem_of(mask)
        ends = [len(stem), *(found.start() for found in re.finditer(r"[\W_](?!\d)", stem))]
        if starts := [stem[:end] for end in ends if stem[:end] in named]:
            named[max(starts, key=len)].append(mask)
    return {source: named[stem_of(source)] for source in sources}
