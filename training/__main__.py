import argparse
import importlib
from pathlib import Path

from napari_texden.numerics.networks import FOLDER

from . import sheets

FITS = ("reader", "denoiser", "stripes", "blind", "referee")

parser = argparse.ArgumentParser(prog="scripts/train", description="Make the package's weights again.")
parser.add_argument("what", nargs="*", help=f"any of {', '.join(FITS)} (by default all), or sheet")
parser.add_argument("--work", type=Path, default=Path("training/runs"), help="holds simulated images and checkpoints")
parser.add_argument("--to", type=Path, default=FOLDER, help="the folder for the weights")
parser.add_argument("--steps", type=int, help="in place of the number that the shipped weights had")
asked = parser.parse_args()
if unknown := set(asked.what) - {*FITS, "sheet"}:
    parser.error(f"unknown fit {unknown.pop()}")
for folder in (asked.work, asked.to):
    folder.mkdir(parents=True, exist_ok=True)
for name in asked.what or FITS:
    if name == "sheet":
        sheets.draw(asked.work / "sheet.png")
    else:
        import torch

        torch.set_num_threads(1)  # The order of the sums, and so the weights, would depend on the cores.
        module = importlib.import_module(f".{name}", __package__)
        module.make(asked.work, asked.to, asked.steps or module.STEPS)
