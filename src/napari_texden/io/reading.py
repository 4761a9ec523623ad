"""Opening any of the formats, with errors that name the file and the cause."""

import errno
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import Region, doubt_about, parse_axes
from ..arrays.limits import check_shape
from ..arrays.stamps import ReadError, Stamp
from .formats import FORMATS, HDF5, ZARR, Format, format_of
from .image import Image, Series, natural_key, one_line
from .omezarr import is_store
from .planes import explained, from_planes

PathLike = str | os.PathLike[str]


def read(path: PathLike | Iterable[PathLike], series: int | str | None = None) -> Image:
    """Open an MRC, TIFF, OME-Zarr, HDF5, Imaris, PNG, JPEG, BMP or NumPy image, or a microscope's own.

    Parameters
    ----------
    path : path, or list of paths
        A list is the numbered slices of one stack. They are put in natural order: 2 before 10.
    series : int or str, optional
        Which of a file's positions, scenes, fields or datasets: its number from 0, or its name. Without it the first
        is taken, or an HDF5 file's main dataset, with a warning if there are others.

    Returns
    -------
    Image
        ``data``, ``axes``, and for each axis ``spacing``, ``units`` and ``origin``; ``channels``, each with a
        ``name`` and a ``colour``; ``series_count``. Large data is mapped or lazy, and read only when it is used.
    """
    if not isinstance(path, str | os.PathLike):
        return read_stack([Path(one) for one in path], series)
    contents = Contents.of(Path(path))
    if series is None and contents.series[0].load_all:
        return contents.load(0, together=True)
    if series is None and len(contents.own) > 1:
        warnings.warn(f"{contents.default_said}. Choose with series=.", stacklevel=2)
    image = contents.load(contents.number_of(series))
    if image.axes == "IYX" and (doubt := doubt_about(image.data.shape)):
        warnings.warn(doubt, stacklevel=2)
    return image


@dataclass(frozen=True)
class Contents:
    """The series that a file offers. In a multi-file set they are those of the whole set."""

    path: Path
    series: list[Series]
    stamp: Stamp | None

    @classmethod
    def of(cls, path: Path) -> "Contents":
        """Read a file's headers."""
        path = path.expanduser().absolute()
        if not path.exists():
            raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
        with explained(path):
            form = ZARR if is_store(path) else format_of(path)
            if form is not ZARR:
                _check_signature(path, form)
            stamp = None if form is ZARR else Stamp.of(path)
            series = form.scan(path)
            if not series:
                raise ValueError("it holds no image")
        return cls(path, series, stamp)

    @property
    def own(self) -> list[int]:
        """The series that have pixels in this very file, less those that are set aside."""
        usual = [n for n, series in enumerate(self.series) if not series.aside]
        return [n for n in usual if not self.series[n].files or self.path in self.series[n].files] or usual

    @property
    def default_said(self) -> str:
        """Which of several series is read when none is asked for, as the start of a warning."""
        name = one_line(self.series[number := self.number_of(None)].name)
        which = f"{name!r} (number {number})" if name else "the first"
        return f"{self.path.name} holds {len(self.own)} series, and only {which} was read"

    def number_of(self, series: int | str | None) -> int:
        """The number of a series that is given by number or by name; for None, the main one in this very file."""
        if series is None:
            return max(self.own, key=lambda n: self.series[n].main)
        names = [one_line(one.name) for one in self.series]
        for name in (series, series.strip("/")) if isinstance(series, str) else ():  # As an HDF5 path may be spelled.
            if names.count(name) == 1:
                return names.index(name)
        named = f" For the one named '{series}', give '/{series}'." * (names.count(str(series)) == 1)
        if isinstance(series, numbers.Integral) and not isinstance(series, bool) and 0 <= series < len(names):
            if named and (name := names[int(series)]) != str(series):
                warnings.warn(
                    f"Series {series} of {self.path.name} is {name!r}, as they count from 0.{named}", stacklevel=1
                )
            return int(series)
        raise ReadError(f"{self.path} has no single series {series!r}. It holds {len(names)}, numbered from 0.{named}")

    def load(self, number: int, *, together: bool = False) -> Image:
        """One series, or all ``together`` where the format has them as one array."""
        series, count = self.series[number], max(sum(not one.aside for one in self.series), number + 1)
        with explained(self.path, f" (series {number})" * (count > 1)):
            if self.stamp:
                self.stamp.check()
            image = (series.load_all if together and series.load_all else series.load)()
            parse_axes(image.axes, len(image.data.shape))
            check_shape(image.data.shape, image.axes)
        if series.lost:
            warnings.warn(f"A part of {self.path.name} could not be read ({series.lost}).", stacklevel=1)
        image = replace(image.checked(), name=one_line(series.name), series=number, series_count=count)
        return replace(image, as_read=image)


def linked_files(path: Path) -> set[Path]:
    """The other files that any series of a file reads, whether or not they exist. No pixels are read.

    A file that cannot be read leads nowhere. Its error comes when it is opened.
    """
    path = path.expanduser().absolute()
    with suppress(ValueError, OSError), explained(path):
        if path.is_file() and (linked := format_of(path).linked):
            return {other.resolve() for other in linked(path)} - {path.resolve()}
    return set()


def _check_signature(path: Path, form: Format) -> None:
    if not path.is_file():
        raise ValueError("it is no file")
    with path.open("rb") as file:
        start = file.read(8)
        for power in (
            range(9, 21) if form.scan is HDF5.scan else ()
        ):  # A block of the user's may come first, as from MATLAB.
            file.seek(2**power)
            if file.read(8).startswith(form.signatures):
                return
    if not start:
        raise ValueError("it is empty")
    if start.startswith(form.signatures):
        return
    for other in FORMATS:
        # An MRC file starts with its width, which could be any of these marks.
        if start.startswith(other.signatures) and (form.signatures or (other.create and other.name != "BMP")):
            raise ValueError(f"it is a {other.name} file under the name of {form.name}. Rename it")
    if form.signatures:
        raise ValueError(f"it is no {form.name} file: it does not start like one")


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """Paths sorted with their numbers taken as numbers."""
    return sorted(paths, key=natural_key)


def read_stack(paths: list[Path], series: int | str | None = None) -> Image:
    """Files of one shape and type as one image, along a new first axis."""
    paths = natural_order(path.expanduser().absolute() for path in paths)
    if not paths:
        raise ValueError("The list of slices is empty.")
    contents = Contents.of(paths[0])
    first = _slice(contents, series)
    if len(paths) > 1 and set(paths) <= set(contents.series[first.series].files):
        return first  # They are one OME-TIFF image already.
    shape, dtype = first.data.shape, first.data.dtype.newbyteorder("=")
    fetch = partial(_fetch, [Stamp.of(path) for path in paths], series, (first.axes, shape, dtype.name))
    with explained(paths[0]):
        check_shape((len(paths), *shape), "I" + first.axes)
        data = from_planes(fetch, (len(paths),), shape, dtype)
    return replace(
        first, data=data, axes="I" + first.axes, name="",
        spacing=(None, *first.spacing), units=(None, *first.units), origin=(0.0, *first.origin),
    )  # fmt: skip


def _slice(contents: Contents, series: int | str | None) -> Image:
    if series is None and len(contents.own) > 1:
        raise ReadError(f"{contents.path} holds {len(contents.own)} series. Say which of them to stack.")
    return contents.load(contents.number_of(series))


def _fetch(
    stamps: list[Stamp], series: int | str | None, kind: tuple[Any, ...], numbers: list[int], window: Region
) -> Iterator[np.ndarray]:
    for number in numbers:
        with stamps[number].held() as path:
            image = _slice(Contents.of(path), series)
            if (found := (image.axes, image.data.shape, image.data.dtype.name)) != kind:
                raise ReadError(f"{path} does not fit the stack: it is {found}, and {stamps[0].path.name} is {kind}.")
            yield np.asarray(image.data[window])
