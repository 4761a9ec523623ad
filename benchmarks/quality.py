"""Every method with no parameter given, beside the peers."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import restoration

import napari_texden as td
from napari_texden import simulate

from .common import OURS, add_noise, best_blur, files, fmd, installed, load, ours, psnr, set12, table

Contender = Callable[[np.ndarray, np.ndarray, float], np.ndarray]
"""Takes the noisy image, the clean one and the noise level. Ours look only at the first."""


def _contenders() -> dict[str, Contender]:
    def blind(method: str, **options: Any) -> Contender:
        return lambda noisy, clean, sigma: ours(method, **options)(noisy)

    return {
        **{f"`{method}`": blind(method) for method in OURS},
        "`network`": blind("network"),
        "`auto`, `learned=False`": blind("auto", learned=False),
        "`auto`, fast": blind("auto", quality="fast"),
        "`auto`, finest": blind("auto", quality="finest"),
        "no denoising": lambda noisy, clean, sigma: noisy,
        "best blur, chosen with the reference": lambda noisy, clean, sigma: best_blur(noisy, clean),
        "scikit-image TV, weight σ": lambda noisy, clean, sigma: restoration.denoise_tv_chambolle(noisy, sigma),
        "scikit-image NLM": lambda noisy, clean, sigma: restoration.denoise_nl_means(
            noisy, 7, 11, 0.6 * sigma, sigma=sigma
        ),
    }


def photographs_and_microscopes() -> None:
    sets = [[(add_noise(clean, sigma), clean, sigma) for clean in set12()] for sigma in (15, 25, 50)]
    sets.append([(noisy, clean, restoration.estimate_sigma(noisy)) for noisy, clean in fmd()])

    def rows() -> Iterator[list[Any]]:
        for name, run in _contenders().items():
            yield [name, *(np.mean([psnr(run(*case), case[1]) for case in cases]) for cases in sets)]
        if bm3d := installed("bm3d"):
            scores = [psnr(bm3d.bm3d(noisy, sigma), clean) for noisy, clean, sigma in sets[1]]
            yield ["BM3D", "", np.mean(scores), "", ""]

    table("PSNR in dB", ["Method", "Set12, σ 15", "Set12, σ 25", "Set12, σ 50", "FMD"], rows())


def nuclei() -> None:
    images = [(load(path), load(f"seg/dsb2018/masks/{path.stem}.*") > 0) for path in files("seg/dsb2018/images/*")]
    runs = {
        "the clean image": None,
        "blur of width 3": lambda noisy: ndimage.gaussian_filter(noisy, 3),
        "`auto`": ours("auto"),
        "`mttv`": ours("mttv"),
    }

    def dice(run: Any, seed: int) -> float:
        results = (run(add_noise(x, x[mask].mean() - x[~mask].mean(), seed)) if run else x for x, mask in images)
        return float(np.mean([td.dice(td.segment(r).mask, mask) for r, (_, mask) in zip(results, images, strict=True)]))

    scores = {name: np.array([dice(run, seed) for seed in range(3)]) for name, run in runs.items()}
    rows = (
        [name, *(f"{d:.4f}" for d in s), f"{np.mean(s - scores['blur of width 3']):+.4f}"] for name, s in scores.items()
    )
    table("Noisy nuclei: Dice after Otsu", ["Method", "Seed 0", "Seed 1", "Seed 2", "Mean lead on the blur"], rows)


def cryo_em() -> None:
    scenes = [simulate.micrograph(snr) for snr in (0.05, 0.1)]
    rows = (
        [name, *(psnr(run(s.noisy, s.clean, 0.0), s.clean, 1) for s in scenes)]
        for name, run in _contenders().items()
        if "scikit" not in name
    )
    table(
        "Simulated cryo-EM: signal over error, in dB", ["Method", "Signal-to-noise 0.05", "Signal-to-noise 0.1"], rows
    )


def ranking() -> None:
    """How often the estimated error, which needs no reference, orders the methods as the reference does."""
    sets = {"Set12, σ 25": [(add_noise(clean, 25), clean) for clean in set12()], "FMD, every other frame": fmd()[::2]}

    def row(name: str) -> list[str]:
        pairs, clear, losses = [], [], []
        for noisy, clean in sets[name]:
            found = td.compare(noisy, OURS)
            true = np.array([psnr(found.results[method].denoised, clean) for method in OURS])
            estimated = found.table["estimated_error"].to_numpy()
            first, second = np.triu_indices(len(OURS), 1)
            agree = (true[first] > true[second]) == (estimated[first] < estimated[second])
            pairs += list(agree)
            clear += list(agree[abs(true[first] - true[second]) > 0.2])
            losses.append(true.max() - true[estimated.argmin()])
        return [
            name,
            f"{np.mean(pairs):.0%}",
            f"{np.mean(clear):.0%}",
            f"{np.count_nonzero(np.equal(losses, 0))} of {len(losses)}",
            f"{np.mean(losses):.2f} dB",
        ]

    header = [
        "Images",
        "Pairs in the right order",
        "Pairs over 0.2 dB apart",
        "Best method found",
        "Mean loss of its choice",
    ]
    table("Ranking by the estimated error", header, map(row, sets))


TABLES = (photographs_and_microscopes, nuclei, cryo_em, ranking)
