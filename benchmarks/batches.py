"""Resuming a batch of many files, beside starting the command."""

import itertools
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

import napari_texden as td

from .common import seconds, table

COUNTS = (300, 3000)


def _resume(*words: Any, warns: bool = False) -> None:
    line = [sys.executable, "-m", "napari_texden", "denoise", *map(str, words), "--skip-existing", "--quiet"]
    if (complaint := subprocess.run(line, check=True, capture_output=True, text=True).stderr) and not warns:
        raise RuntimeError(complaint)


def _finished(folder: Path, count: int, ending: str, output: str) -> None:
    """A batch whose outputs all exist. They are copies of one."""
    (folder / "in").mkdir(parents=True)
    td.write(first := folder / f"in/0.{ending}", np.random.default_rng(0).normal(100, 5, (64, 64)), spacing=(1, 1))
    _resume(first, "-o", folder / output)
    for n in range(1, count):
        shutil.copyfile(first, first.with_stem(str(n)))
    _copied(folder / output, f"{{}}_denoised.{ending}", count)
    names = "".join(f"{folder / 'in' / str(n)}.{ending}\n" for n in range(count))
    (folder / "in.star").write_text(f"data_micrographs\nloop_\n_rlnMicrographName\n{names}")


def _finished_plate(folder: Path, count: int, ending: str, output: str) -> None:
    """The same for an OME-TIFF set with an image in each file, and a companion file that describes them all."""
    (folder / "in").mkdir(parents=True)
    ome = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'
    image = (
        '<Image ID="Image:{0}"><Pixels ID="Pixels:{0}" DimensionOrder="XYZCT" Type="float" SizeX="64" SizeY="64" '
        'SizeZ="1" SizeC="1" SizeT="1"><TiffData IFD="0"><UUID FileName="{0}.{1}">urn:uuid:{0}</UUID></TiffData>'
        "</Pixels></Image>"
    )
    images = "".join(image.format(n, ending) for n in range(count))
    (folder / "in/all.companion.ome").write_text(ome.format("urn:uuid:all", images))
    pixels = np.random.default_rng(0).normal(100, 5, (64, 64)).astype("f4")
    for n in range(count):
        text = ome.format(f"urn:uuid:{n}", '<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:all"/>')
        tifffile.imwrite(folder / f"in/{n}.{ending}", pixels, description=text, metadata=None, ome=False)
    _resume(folder / f"in/0.{ending}", "-o", folder / output, warns=True)
    _copied(folder / output, f"{{}}_denoised.{ending}", count)


def _copied(folder: Path, name: str, count: int) -> None:
    for n, end in itertools.product(range(1, count), ("", ".recipe.json")):
        shutil.copyfile(folder / (name.format(0) + end), folder / (name.format(n) + end))


def resuming() -> None:
    def row(name: str, ending: str, source: str, output: str) -> list[Any]:
        with tempfile.TemporaryDirectory() as root:
            folders = [Path(root, str(count)) for count in (1, *COUNTS)]
            for folder in folders:
                (_finished_plate if ending == "ome.tif" else _finished)(folder, int(folder.name), ending, output)
            start, *times = seconds(*(partial(_resume, f / source, "-o", f / output) for f in folders), repeats=1)
        return [name, start, *(time - start for time in times), (times[-1] - start) / start]

    kinds = (
        ("A folder of TIFFs", "tif", "in", "out"),
        ("The same, with the outputs among them", "tif", "in", "in"),
        ("A STAR file of MRC files", "mrc", "in.star", "out"),
        ("An OME-TIFF set, with an image in each file", "ome.tif", "in", "out"),
    )
    header = ["Input", "One file, s", *(f"{count:,} files, s more" for count in COUNTS), "That over one file"]
    table("Resuming a batch that is finished", header, (row(*kind) for kind in kinds))


TABLES = (resuming,)
