"""Threads never wait for each other for ever, and never change a result."""

import threading

import numpy as np
import pytest
from helpers import ALL, VOLUMETRIC
from scipy import ndimage

import napari_texden as td
from napari_texden.numerics.once import once
from napari_texden.numerics.threads import parallel_map


def dim_movie(rng, frames, channels, side):
    """Channels so unequal that each takes its own way through the estimates."""
    blobs = ndimage.gaussian_filter(rng.standard_normal((channels, side, side)), (0, 4, 4)) > 0.07
    peaks = rng.permutation([0.15, 0.5, 3, 40])[:channels, None, None]
    return rng.poisson(0.02 + peaks * blobs, (frames, channels, side, side)).astype("u2")


def test_two_instances_compute_their_attributes_at_the_same_time():
    both = threading.Barrier(2, timeout=10)

    class Meeting:
        @once
        def place(self):
            return both.wait()

    meetings = [Meeting(), Meeting()]
    assert sorted(parallel_map(lambda meeting: meeting.place, meetings, 2)) == [0, 1]
    assert sorted(meeting.place for meeting in meetings) == [0, 1]


@pytest.mark.parametrize("seed", range(24))
def test_any_mix_of_work_finishes_with_the_result_of_one_worker(seed):
    rng = np.random.default_rng(seed)
    method = "auto" if seed % 2 else ALL[seed // 2 % len(ALL)]
    options = {"per_slice": seed % 3 == 0, "volumetric": method in VOLUMETRIC and seed % 5 < 2}
    movie = dim_movie(rng, 4, rng.integers(1, 4), 48)
    one, many = (td.denoise(movie, method, axes="ZCYX", workers=n, **options) for n in (1, 1 + (seed + 1) % 8))
    assert many.recipe == one.recipe
    np.testing.assert_array_equal(many.denoised, one.denoised)


def test_faint_particles_are_planned_one_by_one(data_dir):
    particles = td.read(data_dir / "cryoem/particles/aspire_sample.mrcs").data
    assert len(td.denoise(particles, per_slice=True, workers=4).recipe.plans) == len(particles)
