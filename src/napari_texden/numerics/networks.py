"""Running the small networks that ship with the package. ``training/`` makes them."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .threads import checkpoint

FOLDER = Path(__file__).parents[1] / "weights"
_LARGEST_POOLED = 600 * 600
"""Values. Memory that is kept from run to run saves a sixth of the time, but is too much to keep for larger tiles."""


@cache
def _runtime() -> Any:
    # The official builds report their use over the network, from the moment that they load, unless this is set.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    try:
        import onnxruntime  # Slow to import.
    except (ImportError, OSError):
        return None
    onnxruntime.disable_telemetry_events()
    return onnxruntime


def available() -> bool:
    """Whether onnxruntime can be imported."""
    return _runtime() is not None


@cache
def _session(name: str, pooled: bool) -> Any:
    """It runs on the thread that calls it, so the project's pool shares the cores and the sums keep one order."""
    if not available():
        raise ValueError("This needs the network, but onnxruntime cannot be imported. Install it.")
    options = _runtime().SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False  # It would keep a plan of the memory for each shape.
    options.enable_cpu_mem_arena = pooled
    options.log_severity_level = 3
    model = (FOLDER / f"{name}.onnx").read_bytes()
    return _runtime().InferenceSession(model, options, providers=["CPUExecutionProvider"])


def run(name: str, *inputs: np.ndarray) -> np.ndarray:
    """The output of the network of this name."""
    checkpoint()
    session = _session(name, inputs[0].size <= _LARGEST_POOLED)
    pairs = zip(session.get_inputs(), inputs, strict=True)
    return session.run(None, {slot.name: np.ascontiguousarray(array, np.float32) for slot, array in pairs})[0]
