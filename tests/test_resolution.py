import numpy as np
import pytest
from scipy import fft, ndimage

import napari_texden as td
from napari_texden import simulate
from napari_texden.analysis.resolution import _read_curve
from napari_texden.analysis.stuck_pixels import stuck_pixels


def exposures(shape, spacing, period, seed=0):
    """Crops of a field whose power is a sixth of the noise's at this period, so that they correlate by 1/7 there."""
    rng, larger = np.random.default_rng(seed), [n + 16 for n in shape]
    radius = np.sqrt(sum(k**2 for k in np.ix_(*map(fft.fftfreq, larger, spacing))))
    size = np.exp(5 * (1 - (radius * period) ** 2)) / np.sqrt(6)
    scene = fft.ifftn(fft.fftn(rng.standard_normal(larger)) * size).real[tuple(map(slice, shape))]
    return scene + rng.standard_normal(shape), scene + rng.standard_normal(shape)


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((256, 256), (1, 1)), ((97, 600), (0.5, 0.5)), ((200, 300), (1.5, 0.7)), ((24, 80, 65), (2, 1, 1))],
)
def test_the_resolution_is_where_signal_and_noise_meet(shape, spacing):
    found = td.resolution(*exposures(shape, spacing, 6.0), spacing)
    assert found.resolution == pytest.approx(6.0, rel=0.08)
    assert found.crossed
    assert found.frequency[-1] == pytest.approx(0.5 / min(spacing), rel=0.05)
    assert found.correlation[1] > 0.95


@pytest.mark.parametrize("fault", ["slope", "gain", "specks", "hole"])
def test_borders_gain_and_missing_pixels_change_nothing(fault):
    a, b = exposures((256, 256), (1, 1), 8.0)
    if fault == "gain":
        b = 1e6 + 40 * b
    else:
        a, b = (image + np.linspace(0, 200, 256) for image in (a, b))
    if fault == "specks":
        a[np.random.default_rng(1).random(a.shape) < 0.02] = np.nan
    if fault == "hole":
        a[60:120, 90:], b[200:, :50] = np.nan, np.inf
    assert td.resolution(a, b).resolution == pytest.approx(8.0, rel=0.06)


@pytest.mark.parametrize("shape", [(192, 192), (16, 80, 80)])
@pytest.mark.parametrize("fault", ["few", "many", "dead", "cluster", "column", "other gain"])
def test_defects_that_both_have_are_no_detail(shape, fault):
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.random(shape) ** 10, 2)
    pair = rng.poisson(400 + 100 * scene / scene.mean(), (2, *shape)).astype(float)
    expected, chance = td.resolution(*pair), rng.random(shape[-2:])
    if fault == "dead":
        pair *= chance > 0.005
    elif fault == "cluster":
        pair[..., 40:42, 50:52] = pair[..., 30, 20:22] = 65535
    elif fault == "column":
        pair[..., 40] += 300
    else:
        pair += 250 * (chance < 0.01) if fault == "many" else 3000 * (chance < 5e-4)
    with pytest.warns(UserWarning, match="Hot or dead pixels") as caught:
        found = td.resolution(pair[0], pair[1] * (30 if fault == "other gain" else 1))
    assert found.resolution == pytest.approx(expected.resolution, rel=0.07)
    assert (expected.notes, found.notes) == ((), (str(caught[0].message),))


@pytest.mark.parametrize(("sigma", "height"), [(0.55, 3000), (0.6, 30), (0.7, 100), (1.0, 3000), (4.0, 0.2)])
def test_sharp_spots_and_single_photons_are_no_defects(sigma, height):
    rng, (y, x) = np.random.default_rng(0), np.ogrid[:192, :192]
    spots = sum(np.exp(-((y - v) ** 2 + (x - u) ** 2) / (2 * sigma**2)) for v, u in rng.uniform(-2, 194, (100, 2)))
    assert not stuck_pixels(*rng.poisson(height * spots + 5 * (height > 1), (2, 192, 192)).astype("f4")).any()


def test_a_shell_with_few_samples_does_not_end_the_curve():
    curve = np.array([-0.3, 0.9, 0.95, 0.1, 0.8, 0.5, 1 / 7 + 0.1, 1 / 7 - 0.1, 0, 0])
    samples = np.array([6, 30, 40, 40, 400, 400, 400, 400, 400, 400])
    assert _read_curve(np.arange(1, 11) / 20, curve, samples, (1, 1)) == (pytest.approx(20 / 7.5), True, [])


def test_a_curve_that_never_crosses_says_so():
    rng = np.random.default_rng(0)
    scene, a, b = rng.standard_normal((3, 96, 96))
    with pytest.warns(UserWarning, match="only a bound"):
        found = td.resolution(scene + a, scene + b, 0.5)
    assert (found.resolution, found.crossed) == (1.0, False)
    with pytest.warns(UserWarning, match="nowhere clearly above"):
        found = td.resolution(a, b)
    assert (found.resolution, found.crossed) == (np.inf, False)


def test_unfit_pairs_are_named():
    a, b = exposures((128, 128), (1, 1), 6.0)
    for other, cause in ((a, "identical"), (np.roll(b, 4, 1), "shifted")):
        with pytest.warns(UserWarning) as caught:
            td.resolution(a, other)
        assert cause in str(caught[0].message)
    for arguments, cause in [((a, b[1:]), "shapes"), ((a, 0 * b), "constant"), ((a, b, (1, -1)), "spacing"),
                             ((a[:3], b[:3]), "at least 8")]:  # fmt: skip
        with pytest.raises(ValueError, match=cause):
            td.resolution(*arguments)
    with pytest.raises(ZeroDivisionError):
        td.resolution(a, b, progress=lambda _: 1 / 0)


def test_half_tomograms_share_a_scene_and_lack_a_wedge():
    even, odd = simulate.half_tomograms((32, 48, 48))
    assert abs(np.corrcoef((even.noisy - even.clean).ravel(), (odd.noisy - odd.clean).ravel())[0, 1]) < 0.02
    power = np.abs(fft.fftn(even.noisy)) ** 2
    assert power[8:16, :, :4].max() < 1e-6 * power[:4, :, 8:16].mean()
    assert td.resolution(even.noisy, odd.noisy).crossed


def test_the_movie_has_motion_and_flashes_of_one_frame():
    movie = simulate.vesicles((8, 64, 64))
    flash = movie.mask[3] & ~movie.mask[2] & ~movie.mask[4]
    assert flash.sum() > 40
    assert (movie.mask[0] != movie.mask[7]).any()
    assert np.var(movie.noisy - movie.clean) == pytest.approx(movie.clean.mean(), rel=0.05)
