import argparse
import importlib

from .common import machine

GROUPS = (
    "papers",
    "quality",
    "noise",
    "kinds",
    "harm",
    "invention",
    "stripes",
    "repeats",
    "volume",
    "deconvolution",
    "tomograms",
    "batches",
    "objects",
    "speed",
    "preview",
    "large",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Print the benchmark tables.")
parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}, or one table as GROUP.TABLE")
names = parser.parse_args().groups or GROUPS
if unknown := [name for name in names if name.partition(".")[0] not in GROUPS]:
    parser.error(f"unknown group {unknown[0]}")
print(machine())
for name in names:
    group, _, only = name.partition(".")
    for table in importlib.import_module(f".{group}", __package__).TABLES:
        if only in ("", table.__name__):
            table()
