"""Opening any of the formats, with errors that name the file and the cause."""

import errno
import os
from pathlib import Path

from ..arrays.layout import parse_axes
from .formats import FORMATS, ZARR, Format, format_of
from .image import Image
from .omezarr import is_store


def read(path: str | os.PathLike[str]) -> Image:
    """Open an MRC, TIFF, OME-Zarr, PNG, JPEG, BMP or NumPy image.

    Returns
    -------
    Image
        ``data``, ``axes``, and for each axis ``spacing``, ``units`` and ``origin``. Large data is mapped or
        lazy, and read only when it is used.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    try:
        form = ZARR if is_store(path) else format_of(path)
        if form is not ZARR:
            _check_signature(path, form)
        image = form.read(path)
        parse_axes(image.axes, len(image.data.shape))
    except Exception as error:  # Decoders raise all kinds of error on a damaged file.
        if isinstance(error, OSError) and error.errno is not None:
            raise
        cause = str(error).rstrip(".")
        if not cause.startswith(("it ", "its ")):
            cause = f"it is truncated or damaged ({cause or type(error).__name__})"
        raise ValueError(f"Cannot read {path}: {cause}.") from error
    return image


def _check_signature(path: Path, form: Format) -> None:
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise ValueError("it is empty")
    if start.startswith(form.signatures):
        return
    # Two bytes could be an MRC file's width.
    for other in FORMATS:
        if start.startswith(other.signatures) and (form.signatures or other.name != "BMP"):
            raise ValueError(f"it is a {other.name} file under the name of {form.name}. Rename it")
    if form.signatures:
        raise ValueError(f"it is no {form.name} file: it does not start like one")
