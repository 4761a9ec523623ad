import base64
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import tifffile
from helpers import add_noise

import napari_texden as td

DISCS = np.hypot(*(np.indices((64, 64)) % 32 - 16)) < 8


def plate(sigmas, names=("a", "=b <i>", "c")):
    Path("in").mkdir(exist_ok=True)
    for n, (name, sigma) in enumerate(zip(names, sigmas, strict=True), 1):
        image = np.stack([add_noise(100.0 * DISCS, sigma, n), 50 - 10.0 * n * DISCS])
        td.write(f"in/{name}.tif", image[:, : 64 - 32 * (name == "c")], axes="CYX")


def test_a_folder_gives_one_table_and_a_report_also_when_resumed(texden):
    line = "segment in -o out --denoise gaussian --channel 0 --min-size 9 --table"
    plate([5, 5], ["a", "=b <i>"])
    texden(line)
    plate([5, 5, 15])
    Path("in/d.tif").write_text("broken")
    texden(f"{line} --skip-existing", code=1)
    objects, images, page = pd.read_csv("out/objects.csv"), pd.read_csv("out/images.csv"), Path("out/report.html")
    light = (objects.net_1 / objects.pixels).groupby(objects.file).mean().to_dict()
    assert light == pytest.approx({"'=b <i>.tif": -20, "a.tif": -10, "c.tif": -30}, rel=0.1)
    assert images.objects.tolist()[:3] == [4, 4, 2]
    assert images.noise_0.tolist()[:3] == pytest.approx([5, 5, 15], rel=0.2)
    assert images.warnings.notna().tolist() == [False, False, True, False]
    text = page.read_text("utf-8")
    assert re.findall("<h3>(.*)</h3>", text) == ["d.tif", "c.tif", "=b &lt;i&gt;.tif", "a.tif"]
    assert f"napari-texden {td.__version__}, by its method gaussian" in text
    assert "under 9 pixels" in text and "http" not in text.replace("http-equiv", "")
    shown = dict(re.findall(r'alt="(\w+)" src="data:image/jpeg;base64,(.*?)"', text))
    shown = {k: np.array(PIL.Image.open(io.BytesIO(base64.b64decode(v))), float) for k, v in shown.items()}
    assert shown["denoised"][:4].std() < 0.9 * shown["raw"][:4].std()
    assert abs(shown["residual"].mean() - 127) < 5
    assert (shown["outlines"][16, 9, 0] - shown["outlines"][16, 9, 2]) > 100

    assert "min_size 9, not 5" in texden(f"{line} --min-size 5 --skip-existing", code=1)
    Path("out/objects.csv").write_text("my notes")
    assert "objects.csv exists" in texden(f"{line} --skip-existing", code=2)


def test_pooled_files_share_one_recipe_and_others_are_flagged(texden):
    plate([8, 10, 20])
    assert re.search(r"c.tif: Channel 1: Its noise is .*, where most have 10", texden("denoise in -o own -m gaussian"))
    assert "c.tif: Channel 1: The recipe expects" in texden("denoise in -o out -m gaussian --pool --report")
    (recipe,) = {path.read_text() for path in Path("out").glob("*.recipe.json")}
    assert 8.5 < td.Recipe.from_json(recipe).plans[0].noise[0].sigma < 17
    assert pd.read_csv("out/images.csv").noise_0.tolist() == pytest.approx([10, 8, 20], rel=0.2)
    assert Path("out/report.html").read_text("utf-8").count("<img") == 3 * 2 * 3
    texden("segment in -o masks --denoise gaussian --channel 0 --pool")
    assert len({path.read_text() for path in Path("masks").glob("*.tuning.json")}) == 1
    for line, cause in [("denoise in -o x --pool --per-slice", "each image"), ("segment in -o x --pool", "--denoise"),
                        ("denoise in/a.tif -o x.tif --report", "folder")]:  # fmt: skip
        assert cause in texden(line, code=2)


@pytest.mark.parametrize(("axes", "flags"), [("TCYX", "--project mean"), ("ZYXS", ""), ("CZYX", "--channel 1")])
def test_stacks_and_colours_get_a_report(texden, axes, flags):
    image = add_noise(100.0 * np.tile(DISCS, (3, 3, 5, 1)), 3)
    td.write("a.ome.tif", np.moveaxis(image, 0, -1).clip(0).astype("u1") if "S" in axes else image, axes=axes)
    texden(f"segment a.ome.tif -o out --table --min-size 9 {flags}")
    assert pd.read_csv("out/objects.csv").mean_intensity.min() > 90
    assert "whole field" in Path("out/report.html").read_text("utf-8")


def test_an_empty_well_is_doubted_although_its_denoised_noise_has_steps(texden):
    Path("in").mkdir()
    for name, light in (("empty", 0), ("full", 20)):
        td.write(f"in/{name}.tif", np.random.default_rng(0).poisson(3 + light * np.tile(DISCS, (2, 2))).astype("u2"))
    assert "16 objects" in texden("segment in -o out --denoise rof --min-size 20 --table")
    assert pd.read_csv("out/images.csv").warnings.str.contains("no two classes").eq(True).tolist() == [True, False]


def test_each_series_is_measured_raw_and_the_papers_are_cited(texden):
    images = [add_noise(100.0 * n * DISCS, 10, n).astype("f4") for n in (1, 2)]
    with tifffile.TiffWriter("a.ome.tif") as file:
        for image in images:
            file.write(image)
    texden("segment a.ome.tif -o out --denoise mttv --min-size 9 --table")
    totals = pd.read_csv("out/objects.csv").groupby("series").total_0.sum()
    masks = [td.read(path).data > 0 for path in sorted(Path("out").glob("*_mask.ome.tif"))]
    assert totals.to_dict() == pytest.approx({n: images[n][mask].sum() for n, mask in enumerate(masks)}, rel=1e-5)
    assert "Prasath" in Path("out/report.html").read_text("utf-8")


def test_pooling_samples_all_the_files_and_plans_no_slice_anew(texden):
    Path("in").mkdir()
    for n in range(4):
        td.write(f"in/{n}.tif", add_noise(20.0 * np.tile(DISCS, (4, 2, 2)), 10 if n else 8, n).astype("f4"), axes="ZYX")
    texden("denoise in -o out -m gaussian --pool")
    texden("denoise in/0.tif -o own -m gaussian")
    pooled, own = (td.Recipe.load(f"{out}/0_denoised.tif.recipe.json").plans[0].noise[0] for out in ("out", "own"))
    assert (pooled.sigma, own.sigma) == pytest.approx((9.5, 8), abs=0.5)
    assert (pooled.slices is None, own.slices is None) == (True, False)
