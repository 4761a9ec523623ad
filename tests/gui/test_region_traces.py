"""The traces of a Labels or a Shapes layer's regions."""

import numpy as np
import pandas as pd
import pytest
from helpers import add_noise, shapes

from napari_texden.methods import METHODS

MOVIE = add_noise(np.stack([shapes(32, 40)] * 6))


@pytest.fixture
def show(session):
    def show(marking):
        """Choose the regions, and return their part of the widget once it is up to date."""
        if not (session.widgets and hasattr(session.widgets[-1], "regions")):
            session.open("Noise and residual plots")
        regions = session.widgets[-1].regions
        regions.layer.value = marking
        regions.keep_up()
        session.settle(session.widgets[-1])
        return regions

    return show


def plotted(regions):
    return {axes.get_ylabel(): [line.get_ydata() for line in axes.lines] for axes in regions.figure.figure.axes}


def test_labels_give_raw_and_denoised_traces_as_a_plot_and_as_csv(session, show, choose_file, tmp_path):
    viewer, labels = session.viewer, np.zeros((32, 40), int)
    viewer.add_image(MOVIE, scale=(0.5, 2, 2), units=("s", "um", "um"), axis_labels="tyx")
    session.press(session.open(METHODS["rof"].title), "Run")
    result = viewer.layers[-1].data
    for n in range(8):
        labels[4:9, 5 * n : 5 * n + 3] = 10 + n
    regions = show(viewer.add_labels(labels, scale=(2, 2), units=("um", "um")))
    assert list(plotted(regions)) == [f"region {n}" for n in range(10, 16)]
    regions.page.value = regions.page.choices[1]
    expected = [movie[:, labels == 17].mean(axis=1) for movie in (MOVIE, result)]
    np.testing.assert_allclose(plotted(regions)["region 17"], expected, rtol=1e-5)

    choose_file(tmp_path / "traces.csv")
    session.press(session.widgets[-1], "Save traces")
    table = pd.read_csv(tmp_path / "traces.csv")
    assert list(table)[:4] == ["frame", "T (s)", "region 10 raw", "region 10 denoised"]
    assert table.shape == (6, 18)
    np.testing.assert_allclose(table.iloc[:, [1, -2, -1]].T, [np.arange(6) / 2, *expected], rtol=1e-5)


def test_painting_in_one_frame_and_undoing_it_update_the_traces(session, show):
    session.viewer.add_image(MOVIE, axis_labels="tyx")
    labels = session.viewer.add_labels(np.zeros(MOVIE.shape, np.uint8))
    assert show(labels).line.value.startswith("No region")
    labels.paint((2, 10, 10), 3)
    np.testing.assert_allclose(plotted(show(labels))["region 3"], [MOVIE[:, labels.data[2] == 3].mean(axis=1)])
    labels.undo()
    assert not show(labels).save.enabled
    session.viewer.layers.remove(labels)
    assert show(None).line.value == ""


def test_shapes_lie_where_they_are_drawn_in_the_channel_that_is_shown(session, show):
    viewer, movie = session.viewer, np.stack([MOVIE, 2 * MOVIE], axis=1)
    viewer.add_image(movie, axis_labels="tcyx", scale=(1, 1, 2, 2), translate=(0, 0, 10, 0))
    drawn = viewer.add_shapes([[(13, 3), (19, 11)]], shape_type="rectangle")
    for channel in (0, 1):
        viewer.dims.set_point(1, channel)
        np.testing.assert_allclose(plotted(show(drawn))["region 1"], [movie[:, channel, 2:5, 2:6].mean(axis=(1, 2))])
    drawn.add_ellipses([[(40, 40), (8, 8)]])
    assert list(plotted(show(drawn))) == ["region 1", "region 2"]


def test_coarse_labels_cover_all_their_pixels_and_colours_are_averaged(session, show):
    movie, labels = np.random.default_rng(0).integers(0, 255, (4, 16, 16, 3), np.uint8), np.zeros((8, 8), int)
    labels[1, 2:4] = 1
    session.viewer.add_image(movie, rgb=True, axis_labels="tyx")
    regions = show(session.viewer.add_labels(labels, scale=(2, 2), translate=(0.5, 0.5)))
    np.testing.assert_allclose(plotted(regions)["region 1"], [movie[:, 2:4, 4:8].mean(axis=(1, 2, 3))])


def test_one_image_has_no_traces(session, show):
    session.viewer.add_image(MOVIE[0], name="<b>a</b>")
    regions = show(session.viewer.add_labels(np.ones((32, 40), int)))
    assert regions.line.value == "'<b>a</b>' is one image, so it has no traces."
