"""Resuming a batch of many files, beside starting the command."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import napari_texden as td

from .common import seconds, table

COUNTS = (300, 3000)


def _resume(*words: Any) -> None:
    line = [sys.executable, "-m", "napari_texden", "denoise", *map(str, words), "--skip-existing", "--quiet"]
    if complaint := subprocess.run(line, check=True, capture_output=True, text=True).stderr:
        raise RuntimeError(complaint)


def _finished(folder: Path, count: int, ending: str, output: str) -> None:
    """A batch whose outputs all exist. They are copies of one."""
    (folder / "in").mkdir(parents=True)
    td.write(first := folder / f"in/0.{ending}", np.random.default_rng(0).normal(100, 5, (64, 64)), spacing=(1, 1))
    _resume(first, "-o", folder / output)
    for name in (f"in/{{}}.{ending}", *(f"{output}/{{}}_denoised.{ending}{end}" for end in ("", ".recipe.json"))):
        for n in range(1, count):
            shutil.copyfile(folder / name.format(0), folder / name.format(n))
    names = "".join(f"{folder / 'in' / str(n)}.{ending}\n" for n in range(count))
    (folder / "in.star").write_text(f"data_micrographs\nloop_\n_rlnMicrographName\n{names}")


def resuming() -> None:
    def row(name: str, ending: str, source: str, output: str) -> list[Any]:
        with tempfile.TemporaryDirectory() as root:
            folders = [Path(root, str(count)) for count in (1, *COUNTS)]
            for folder in folders:
                _finished(folder, int(folder.name), ending, output)
            start, *times = seconds(*(partial(_resume, f / source, "-o", f / output) for f in folders), repeats=1)
        return [name, start, *(time - start for time in times), (times[-1] - start) / start]

    kinds = (
        ("A folder of TIFFs", "tif", "in", "out"),
        ("The same, with the outputs among them", "tif", "in", "in"),
        ("A STAR file of MRC files", "mrc", "in.star", "out"),
    )
    header = ["Input", "One file, s", *(f"{count:,} files, s more" for count in COUNTS), "That over one file"]
    table("Resuming a batch that is finished", header, (row(*kind) for kind in kinds))


TABLES = (resuming,)
