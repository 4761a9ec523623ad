import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage
from skimage.measure import regionprops_table

import napari_texden as td
from napari_texden.io.image import Channel, Image

Y, X = np.indices((96, 96))
DISCS = ndimage.label(np.hypot(Y % 24 - 12, X % 24 - 12) < 6)[0]


@pytest.mark.parametrize("spacing", [(0.5, 0.5), (2, 0.5, 0.25)])
def test_shapes_are_those_of_scikit_image(spacing):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 60, 70)[-len(spacing) :]), 2)
    labels = ndimage.label(ndimage.binary_opening(field > field.std()))[0]
    table = td.measure(labels, field, axes="ZYX"[-len(spacing) :], spacing=spacing)
    names = {"diameter": "equivalent_diameter_area", "major_axis": "axis_major_length", "mean_0": "intensity_mean"}
    names |= {"minor_axis": "axis_minor_length"}
    names |= {"perimeter": "perimeter_crofton", "eccentricity": "eccentricity"} if len(spacing) == 2 else {}
    theirs = regionprops_table(labels, field, [*names.values(), "bbox"], spacing=spacing)
    for ours, name in names.items():
        np.testing.assert_allclose(table[ours], theirs[name], rtol=1e-5, atol=1e-6)
    edges = [(theirs[f"bbox-{n}"] == 0) | (theirs[f"bbox-{n + field.ndim}"] == k) for n, k in enumerate(field.shape)]
    assert table.touches_border.tolist() == np.any(edges, axis=0).tolist()
    assert 0 < table.touches_border.sum() < len(table)


def test_a_disc_is_round_in_pixels_that_are_not_square():
    row = td.measure(np.hypot(Y - 48, (X - 48) / 2) < 20, X, spacing=(1, 0.5)).iloc[0]
    assert (row.perimeter, row.major_axis, row.minor_axis) == pytest.approx((2 * np.pi * 20, 40, 40), rel=0.03)


@pytest.mark.parametrize("ground", [0.4 + 0 * X, 20 + X])
def test_net_light_is_above_the_local_ground_in_every_channel(ground):
    image = np.random.default_rng(0).poisson(ground + np.multiply.outer([2, 8], DISCS > 0))
    image[:, 3::24, 12::24] = 5000  # A hot pixel lies in every ring.
    labels = (DISCS.astype("u8") + 2**63) * (DISCS > 0)
    table = td.measure(labels, da.from_array(image), axes="CYX", channels=["DAPI", None])
    assert table.label.tolist() == [2**63 + n for n in range(1, 17)]
    assert table.total_1[3] == image[1][DISCS == 4].sum()
    tolerance = 0.06 * np.sqrt(ground.mean() + 4)
    assert (table.net_DAPI / table.pixels).mean() == pytest.approx(2, abs=tolerance)
    assert (table.net_1 / table.pixels).mean() == pytest.approx(8, abs=2 * tolerance)


def test_an_enclosed_object_borrows_a_background_and_masks_are_numbered():
    labels = (abs(Y - 48) < 20) * (abs(X - 48) < 20) * (1 + (np.hypot(Y - 48, X - 48) < 5))
    assert td.measure(labels, 7 + 3 * labels).background_0.tolist() == [7, 7]
    assert td.measure(2 + labels, labels).net_0.isna().all()
    assert len(td.measure(255 * (DISCS > 0), X)) == len(td.measure(1.0 * DISCS, X)) == 16
    assert list(td.measure(0 * X, X)) == list(td.measure(DISCS, X))


def test_labels_of_one_frame_hold_for_a_movie():
    movie = np.arange(6).reshape(3, 2, 1, 1) + 0 * X
    table = td.measure(DISCS, movie, axes="TCYX")
    assert len(table) == 48
    assert table[table.label == 5][["t", "mean_0", "mean_1"]].values.tolist() == [[0, 0, 1], [1, 2, 3], [2, 4, 5]]


def test_unfit_input_is_named():
    for labels, options, cause in [(DISCS[1:], {}, "shape"), (X / 7, {}, "whole"), (X, {"channels": "ab"}, "one name")]:
        with pytest.raises(ValueError, match=cause):
            td.measure(labels, X, **options)


@pytest.mark.parametrize("ending", ["tif", "mrc", "ome.tif"])
def test_a_denoised_image_is_warned_of(ending, tmp_path):
    result = td.denoise(X, "gaussian", noise=1)
    td.write(tmp_path / f"a.{ending}", result)
    for image in (result, td.read(tmp_path / f"a.{ending}")):
        with pytest.warns(UserWarning, match="denoised image"):
            td.measure(DISCS, image)


def test_the_command_pairs_labels_by_name_and_writes_one_table(texden, tmp_path):
    for folder in ("in", "masks"):
        (tmp_path / folder).mkdir()
    for n, name in enumerate(["=a", "=a_1", "b"], 1):
        image = Image.of(np.stack([X, 0 * X + n]), "CYX", channels=(Channel("DAPI"), Channel("GFP")))
        td.write(f"in/{name}.ome.tif", image, spacing=(None, 2, 2), units="um")
        np.save(f"masks/{name.replace('b', 'c')}_mask.npy", DISCS.astype("i8") * (n >= DISCS) * 2**40)
    assert "b.ome.tif: It needs one file of labels" in texden("measure in --labels masks -o t.csv", code=1)
    table = pd.read_csv("t.csv")
    assert table[["file", "label", "mean_GFP", "unit"]].values.tolist() == [
        ["'=a.ome.tif", 2**40, 1, "µm"], ["'=a_1.ome.tif", 2**40, 2, "µm"], ["'=a_1.ome.tif", 2**41, 2, "µm"],
    ]  # fmt: skip
    assert "exists" in texden("measure in --labels masks -o t.csv", code=2)
    texden("denoise in/b.ome.tif -o d.npy -m gaussian --noise 1")
    assert "denoised image" in texden("measure d.npy --labels masks/c_mask.npy -o u.csv")


def test_a_movie_is_segmented_by_its_mean_or_its_activity_and_traced(texden):
    frames = np.arange(60)[:, None, None]
    light = 20 + 400 * (DISCS == 1) * (1 - frames / 200) + 20 * np.isin(DISCS, [6, 11]) * (frames % 20 < 3)
    movie = np.random.default_rng(0).poisson(light).astype("f4")
    movie[7, :40] = np.nan
    assert td.dice(td.segment(movie, project="mean").mask, DISCS == 1) == 1
    found = td.segment(da.from_array(movie, 20), axes="TYX", project="activity", min_size=20)
    assert td.dice(found.mask, np.isin(DISCS, [6, 11])) > 0.95
    assert len(found.table(movie)) == 120
    td.write("movie.tif", movie, axes="TYX")
    texden("segment movie.tif -o m.tif --project activity --min-size 20 --labels")
    texden("measure movie.tif --labels m.tif -o t.csv --dff")
    table = pd.read_csv("t.csv")
    assert table.groupby(table.t % 20 < 3).dff_0.mean().tolist() == pytest.approx([0, 1], abs=0.08)
    for call in (lambda: td.measure(DISCS, X, dff=True), lambda: td.segment(X, project="mean")):
        with pytest.raises(ValueError, match="frames of a movie"):
            call()


def test_an_object_in_two_pieces_keeps_its_label_where_it_is_alone():
    labels = np.stack([DISCS * (DISCS < 3), 1 * np.isin(DISCS, [1, 5])])
    table = td.measure(labels, np.stack([X, X]), axes="TYX")
    assert table[["label", "t"]].values.tolist() == [[1, 0], [1, 1], [2, 0]]


def test_a_volume_is_known_by_its_segmentation_or_its_voxel_size():
    volume = np.stack([100.0 * (DISCS == 1)] * 3)
    found = td.segment(volume, axes="ZYX", spacing=(2, 1, 1))
    for table in (td.measure(found, volume), td.measure(found.labels(), volume, spacing=(2, 1, 1))):
        assert table.volume.tolist() == [6 * np.sum(DISCS == 1)]


def test_the_command_measures_each_series_with_its_own_mask(texden, tmp_path):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for count in (1, 2):
            file.write((10.0 * count * (DISCS > 0) * (count >= DISCS)).astype("f4"))
    texden("segment a.ome.tif -o masks --labels")
    texden("measure a.ome.tif --labels masks -o t.csv")
    assert pd.read_csv("t.csv")[["series", "mean_0"]].values.tolist() == [[0, 10], [1, 20], [1, 20]]
    texden("measure a.ome.tif --labels masks --series 1 -o one.csv")
    assert pd.read_csv("one.csv").mean_0.tolist() == [20, 20]
    assert "same files" in texden("measure masks --labels masks -o u.csv", code=2)


def test_light_that_is_blurred_past_the_outline_is_no_background():
    image = 10 + ndimage.gaussian_filter(100.0 * (DISCS > 0), 1.2)
    assert td.measure(DISCS, image).background_0.max() < 11


def test_the_baseline_is_at_rest_although_a_cell_is_active_most_of_the_time():
    movie = (DISCS == 1) * np.r_[[10.0] * 4, [30.0] * 6][:, None, None]
    assert td.measure(DISCS == 1, movie, axes="TYX", dff=True).dff_0.tolist() == [0] * 4 + [2] * 6
