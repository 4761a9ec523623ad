"""RELION's STAR files of micrographs, in and out."""

import os
from pathlib import Path

import pytest
import starfile
from batch_helpers import noise, texden, touch

import napari_texden as td
from napari_texden.batch.denoising import denoise_files
from napari_texden.batch.running import Batch
from napari_texden.io.star import Micrographs
from napari_texden.pipeline.options import Options

NAMES = ("Movies/a/x.mrc", "Movies/b/x.mrc", "Movies/it's #3.mrc")
STAR = """
# version 30001

data_general
_rlnJobNote "two grids"

# version 30001

data_optics

loop_
_rlnOpticsGroupName #1
_rlnOpticsGroup #2
_rlnMicrographOriginalPixelSize #3
_rlnMicrographPixelSize #4
001 1 0.675 1.350000
002 2 0.400 0.800000

# version 30001

data_micrographs

loop_
_rlnMicrographName #1
_rlnOpticsGroup #2
_rlnDefocusU #3
_rlnCtfFigureOfMerit #4
Movies/a/x.mrc 1 15301.123456789 1.5e-09
Movies/b/x.mrc 2 9000 nan
"Movies/it's #3.mrc" 1 007 0.1
"""
OLD = "data_\nloop_\n_rlnMicrographName\n_rlnMagnification\n_rlnDetectorPixelSize\nMovies/a/x.mrc 50000 5\n"


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(touch(tmp_path / "project/Ctf/job003/in.star").parents[2])
    Path("Ctf/job003/in.star").write_text(STAR)
    for n, name in enumerate(NAMES):
        td.write(touch(name), noise(n) + 100 * n)


def column(path, label):
    return [row[label] for row in Micrographs.read(Path(path)).rows]


def test_the_results_are_named_with_their_pixel_size_and_all_else_is_kept():
    assert texden("Ctf/job003/in.star --bin 2 -o out").exit_code == 0
    old, new = (Micrographs.read(Path(name)) for name in ("Ctf/job003/in.star", "out/in_denoised.star"))
    changed = {"rlnMicrographName": "", "rlnMicrographPixelSize": ""}
    assert [row | changed for row in new.rows] == [row | changed for row in old.rows]
    images = [td.read(row["rlnMicrographName"]) for row in new.rows]
    assert [round(image.data.mean() / 100) for image in images] == [1, 2, 3]
    assert [image.spacing[0] for image in images] == pytest.approx([2.7, 1.6, 2.7])
    assert Path(new.path).read_text().count("# version 30001") == 3
    Path("plain.star").write_text(Path(new.path).read_text().replace("it's #3", "c"))  # starfile would misread it.
    tables = starfile.read("plain.star")
    assert tables["general"] == {"rlnJobNote": "two grids"} and list(tables["optics"].rlnMicrographPixelSize) == [
        2.7,
        1.6,
    ]


def test_a_missing_micrograph_is_named_and_left_out_until_the_batch_is_resumed():
    Path(NAMES[1]).rename("away")
    done = texden("Ctf/job003/in.star -o out")
    assert done.exit_code == 1 and "No such file" in done.stderr and "1 of its 3 micrographs" in done.stderr
    assert "1 of 3 files failed" in done.stderr and column("out/in_denoised.star", "rlnDefocusU") == [
        "15301.123456789",
        "007",
    ]
    Path("away").rename(NAMES[1])
    assert texden("Ctf/job003/in.star -o out").exit_code == 2
    assert texden("Ctf/job003/in.star -o out --skip-existing").exit_code == 0
    assert len(column("out/in_denoised.star", "rlnDefocusU")) == 3
    assert "None of its micrographs" in texden("Ctf/job003/in.star -o out --skip-existing --bin 2").stderr
    with Path("out/in_denoised.star").open("a") as file:
        file.write("# Checked.\n")
    assert "not as a batch left it" in texden("Ctf/job003/in.star -o out --skip-existing").stderr


def test_from_outside_the_project_the_names_are_found_and_hold_anywhere():
    os.chdir("..")
    assert texden("project/Ctf/*/*.star --spacing 2 -o out").exit_code == 0
    names = map(Path, column("out/in_denoised.star", "rlnMicrographName"))
    assert all(name.is_absolute() and name.exists() for name in names)
    assert column("out/in_denoised.star", "rlnMicrographPixelSize") == ["2.000000"] * 3


def test_the_pixel_size_of_an_old_table_and_of_one_that_has_none():
    td.write(NAMES[0], noise(), spacing=(3, 3))
    Path("old.star").write_text(OLD)
    Path("bare.star").write_text("data_\nloop_\n_rlnMicrographName\nMovies/a/x.mrc\n")
    assert "header has pixels of 3" in texden("old.star --bin 2 -o old").stderr
    assert column("old/old_denoised.star", "rlnDetectorPixelSize") == ["10.000000"]
    texden("bare.star --bin 2 -o bare")
    assert column("bare/bare_denoised.star", "rlnMicrographPixelSize") == ["6.000000"]


def test_a_caller_gets_each_row_with_its_optics_group():
    seen = []

    def adjust(options, image, path, row):
        seen.append((path.as_posix(), row["rlnDefocusU"], row["rlnOpticsGroupName"], image.spacing[0]))
        return options

    list(denoise_files(Batch(["Ctf/job003/in.star"], Path("out")), Options(method="gaussian"), adjust=adjust))
    assert seen[1] == (NAMES[1], "9000", "002", 0.8)


@pytest.mark.parametrize(
    "content",
    [
        STAR.replace("\n", "\r\n").encode("utf-8-sig"),
        STAR.replace("\n", "\r").encode("utf-16"),
        STAR.replace("loop_\n", "loop_\n\n# Labels.\n").replace("nan\n", "nan # Icy.\n\n").encode(),
        STAR.replace("data_optics", "data_empty\n\ndata_optics").encode(),
    ],
    ids=["Windows", "UTF-16", "comments", "an empty table"],
)
def test_other_spellings_read_alike(content):
    Path("a.star").write_bytes(content)
    other, usual = (Micrographs.read(Path(name)) for name in ("a.star", "Ctf/job003/in.star"))
    assert (other.rows, other.version) == (usual.rows, usual.version)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STAR.replace("rlnDefocusU", "rlnImageName"), "it lists particles"),
        (STAR.replace("rlnMicrographName", "rlnMicrographMovieName"), "it lists movies"),
        (STAR.replace("rlnMicrographName", "rlnOther"), "column rlnMicrographName, but has none"),
        (STAR[:-5], "line 30 has 3 values, but its table has 4"),
        (STAR.replace("x.mrc 2", "x.mrc 3"), "optics group 3"),
        (STAR.replace("1.350000", "1,35"), "'1,35', which is no number"),
        (STAR + STAR, "a second table"),
        (STAR[: STAR.index("Movies")], "is empty"),
        ("Movies/a/x.mrc\n", "no STAR file"),
        ("\n", "it is empty"),
    ],
    ids=lambda value: value[:30] * ("\n" not in value),
)
def test_what_is_no_table_of_micrographs_is_refused_with_the_cause(text, cause):
    Path("a.star").write_text(text)
    done = texden("a.star -o out")
    assert done.exit_code == 2 and cause in done.stderr and "a.star" in done.stderr and not Path("out").exists()


def test_real_files(data_dir):
    folder = data_dir / "cryoem/metadata"
    table = Micrographs.read(folder / "corrected_micrographs.star")
    assert [row["rlnMicrographName"] for row in table.rows] == list(
        starfile.read(table.path)["micrographs"].rlnMicrographName
    )
    for name in ("relion31.star", "empiar_10076_7.star"):
        with pytest.raises(ValueError, match="lists particles"):
            Micrographs.read(folder / name)
