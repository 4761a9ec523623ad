"""Batches: what each image is run with, half-sets, and the pixel size."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from batch_helpers import noise, texden, touch
from file_helpers import ome_image, ome_xml, write_pages

import napari_texden as td
from napari_texden.batch.denoising import denoise_files
from napari_texden.batch.halves import HalfSets
from napari_texden.batch.running import Batch
from napari_texden.io.reading import Contents
from napari_texden.pipeline.documents import changed
from napari_texden.pipeline.options import Options

BLUR = Options(method="gaussian")
SCENE = 20 * np.outer(np.sin(np.arange(32) / 4), np.cos(np.arange(32) / 5))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_caller_adjusts_each_image_and_names_the_outputs(tmp_path):
    for n in (1, 2):
        td.write(tmp_path / f"{n}.tif", noise(n))

    def run(factor):
        def adjust(options, image, path, row):
            return changed(options, strength=factor * int(path.stem))

        batch = Batch([str(tmp_path)], tmp_path / "out", skip_existing=True)
        return list(denoise_files(batch, BLUR, role="sharp", adjust=adjust))

    run(1)
    assert [td.Recipe.load(tmp_path / f"out/{n}_sharp.tif.recipe.json").strength for n in (1, 2)] == [1, 2]
    assert [(one.skipped, one.outdated) for one in run(1) + run(2)] == [(True, False)] * 2 + [(True, True)] * 2


@pytest.mark.parametrize(
    ("first", "second", "inputs", "twins"),
    [
        ("even/TS_{}", "odd/TS_{}", "even", "odd"),
        ("even/TS_{}_even", "odd/TS_{}_odd", "odd", "even"),
        ("rec/TS_{}_EVN_Vol", "rec/TS_{}_ODD_Vol", "rec/*_EVN_Vol.mrc", "rec/*_ODD_Vol.mrc"),
        ("rec/TS_{}_EVN_Vol", "rec/TS_{}_ODD_Vol", "rec", "rec"),
        ("rec/rec_{}_half1", "rec/rec_{}_half2", "rec", "rec/*half2*"),
        ("a/emd_{}_half_map_1", "b/emd_{}_half_map_2", "a", "b"),
        ("TS_{}/even/tomo", "TS_{}/odd/tomo", "TS_*/even/*.mrc", "TS_*/odd/*.mrc"),
        ("x/TS_1_{}_1", "x/TS_1_{}_2", "x/*_1.mrc", "x/*_2.mrc"),
        ("x/cell{}a", "y/cell{}b", "x", "y"),
        ("x/first-{}", "y/second-{}", "x", "y"),
        ("x/c_{}", "y/c_{}_again", "x", "y"),
    ],
)
def test_halves_are_paired_by_the_rest_of_their_names(first, second, inputs, twins):
    files = [
        {n: touch(f"{name.format(n)}.mrc") for n in own}
        for name, own in ((first, (1, 2, 3, "-3")), (second, (2, 3, "-3", 10)))
    ]
    sets = HalfSets.of([inputs], twins, Path("out"), "denoised")
    expected = {own[n]: [other[n]] if n in other else [] for own, other in (files, files[::-1]) for n in own}
    assert sets.partners == expected


@pytest.mark.parametrize(
    ("firsts", "seconds"),
    [
        ("TS_1", "TS_2"),
        ("TS_1_EVN", "TS_2_ODD"),
        ("TS_1_EVN TS_2_EVN", "TS_1 TS_2"),
        ("A_1_EVN A_2_EVN", "B_1_ODD B_2_ODD"),
        ("TS_1 TS_2", "TS_3 TS_4"),
    ],
)
def test_other_specimens_and_the_whole_are_no_partners(firsts, seconds):
    for folder, names in (("a", firsts), ("b", seconds)):
        for name in names.split():
            touch(f"{folder}/{name}.mrc")
    assert not any(HalfSets.of(["a"], "b", Path("out"), "denoised").partners.values())


def test_a_half_with_no_partner_or_two_fails_and_the_rest_go_on():
    for name in (
        "even/1.mrc",
        "even/2.mrc",
        "even/3.mrc",
        "even/4.mrc",
        "odd/2.mrc",
        "odd/3.mrc",
        "odd/4.mrc",
        "odd/4.tif",
        "odd/5.mrc",
    ):
        td.write(touch(name), noise(sum(name.encode())) + int(Path(name).stem) * SCENE)
    done = texden("even --twin odd -o out")
    errors = [line.replace("\\", "/") for line in done.stderr.splitlines() if line.startswith("Error")]
    assert done.exit_code == 1 and len(errors) == 3
    assert "even/1.mrc: It has no partner" in errors[0] and "odd/4.tif" in errors[1] and "odd/5.mrc" in errors[2]
    for n in (2, 3):
        expected = td.denoise(td.read(f"even/{n}.mrc").data, "gaussian", twin=td.read(f"odd/{n}.mrc").data)
        np.testing.assert_array_equal(td.read(f"out/{n}_denoised.mrc").data, expected.denoised)
    assert texden("even/2.mrc --twin odd -o one.mrc").exit_code == 0
    assert "would overwrite an input" in texden("even/2.mrc --twin odd -o odd/2.mrc --overwrite").stderr
    assert "No such file or folder" in texden("even --twin odds -o more").stderr
    assert "glob in quotes" in texden("even --twin odd/2.mrc -o more").stderr


def test_halves_in_the_folder_of_the_outputs_are_resumed():
    for n, half in enumerate(("EVN", "ODD")):
        td.write(touch(f"rec/a_{half}.mrc"), noise(n) + SCENE)
    assert [texden("rec --twin rec -o rec --residual --skip-existing").exit_code for _ in range(2)] == [0, 0]
    assert len(list(Path("rec").glob("*.mrc"))) == 4


def test_twins_are_paired_series_by_series_and_as_stacks():
    for h, half in enumerate(("even", "odd")):
        for n in (1, 2):
            with h5py.File(f"{half}.h5", "a") as file:
                file["ab"[n - 1]] = noise(2 * n + h) + n * SCENE
            td.write(touch(f"{half}/{n}.tif"), noise(2 * n + h) + n * SCENE)
    assert texden("even.h5 --twin odd.h5 -o out").exit_code == texden("even --twin odd --stack -o a.tif").exit_code == 0
    for result in (td.read("out/even_s1_b_denoised.h5").data, td.read("a.tif").data[1]):
        assert np.std(result - 2 * SCENE) < 4


@pytest.mark.parametrize(
    ("axes", "own", "words", "spacing", "unit"),
    [
        ("YX", None, "1.1,1.2 -o b.mrc", (1.1, 1.2), "angstrom"),
        ("YX", "nm", "2 --bin 2 -o b.tif", (4, 4), "nanometer"),
        ("YX", None, "0.1,0.1um -o b.tif", (0.1, 0.1), "micrometer"),
        ("ZYX", "um", "20,20nm -o b.ome.tif", (3000, 20, 20), "nanometer"),
        ("CYX", "um", "5,2,2 -o b.ome.tif", (None, 2, 2), "micrometer"),
        ("ZYX", "A", "5,2,2 --volumetric -m rof -o b.mrc", (5, 2, 2), "angstrom"),
    ],
)
def test_spacing_is_written(axes, own, words, spacing, unit):
    sizes = [3 if own and letter != "C" else None for letter in axes]
    td.write("a.ome.tif", noise(shape=(4, 32, 32)[-len(axes) :]), axes=axes, spacing=sizes, units=own)
    assert texden(f"a.ome.tif --spacing {words}").exit_code == 0
    written = td.read(name := words.split()[-1])
    assert written.spacing == pytest.approx(spacing) and written.units[-1] == unit
    assert td.Recipe.load(f"{name}.recipe.json").spacing == (spacing if "volumetric" in words else None)


def test_spacing_goes_with_a_recipe_and_a_bad_one_is_refused():
    td.write("a.tif", noise())
    texden("a.tif -o b.tif")
    texden("a.tif --recipe b.tif.recipe.json --spacing 7 -o c.mrc")
    assert td.read("c.mrc").spacing == (7, 7)
    for bad in ("0,1", "-1", "nan", "1,1kg", "wide"):
        done = texden(f"a.tif --spacing={bad} -o d.tif")
        assert done.exit_code == 2 and "spacing" in done.stderr


@pytest.mark.parametrize("each_an_image", [True, False])
def test_resuming_a_set_opens_only_the_files_that_have_work_left(monkeypatch, each_an_image):
    step = int(not each_an_image)
    planes = [
        f'<TiffData IFD="0" FirstZ="{n * step}"><UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in range(4)
    ]
    body = "".join(map(ome_image, range(4), planes)) if each_an_image else ome_image(0, "".join(planes), z=4)
    for n in range(4):
        write_pages(
            touch(f"in/{n}.ome.tif"), [(noise(n, (20, 20)) + 100 * n).astype("u2")], ome_xml(body, f"urn:uuid:{n}")
        )
    texden("in -o out")
    before = {path: td.read(path).data.mean() for path in Path("out").glob("*.tif")}
    for path in Path("out").glob("2_*"):
        path.unlink()
    opened, of = [], Contents.of
    monkeypatch.setattr(Contents, "of", lambda path: opened.append(path.name) or of(path))
    assert texden("in -o out --skip-existing").exit_code == 0
    assert opened == ["0.ome.tif", "2.ome.tif"][: 1 + each_an_image]
    assert {path: td.read(path).data.mean() for path in Path("out").glob("*.tif")} == before
