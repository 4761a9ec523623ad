"""Contact sheets of the simulator, to look at beside real data."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from .simulator.exposures import MARGIN, expose
from .simulator.raw import exposures
from .simulator.specimens import KINDS, scene

_SIDE, _COLUMNS, _RAW_ROWS = 112, 14, 4


def draw(path: Path, seed: int = 0) -> None:
    """One row for each kind of specimen, clean on the left half and exposed on the right; then rows of raw images."""
    sheet = Image.new("L", (_COLUMNS * (_SIDE + 2), (len(KINDS) + _RAW_ROWS) * (_SIDE + 2)), 255)
    for row, kind in enumerate([*KINDS, *[None] * _RAW_ROWS]):
        for column in range(_COLUMNS):
            rng, clean = np.random.default_rng([seed, row, column]), column < _COLUMNS // 2
            if kind is None:
                image, _, label = exposures(rng, _SIDE, 1)[0]
            else:
                found = expose(rng, scene(rng, _SIDE + 2 * MARGIN, kind), "raw" if clean else None)
                image, label = (found.clean, kind.__name__) if clean else (found.noisy, found.process)
            tile = Image.fromarray(np.interp(image, np.quantile(image, [0.002, 0.998]), [0, 255]).astype(np.uint8))
            ImageDraw.Draw(tile).text((2, 0), label, 255, stroke_width=1, stroke_fill=0)
            sheet.paste(tile, (column * (_SIDE + 2), row * (_SIDE + 2)))
    sheet.save(path)
