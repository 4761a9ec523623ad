import io
import itertools
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from file_helpers import noisy
from mrcfile.dtypes import get_ext_header_dtype

import napari_texden as td

IMOD = 1146047817
GRID = ("nx", "ny", "nz", "nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps")


def valid(name):
    assert mrcfile.validate(name, report := io.StringIO()), report.getvalue()
    return mrcfile.open(name)


def patch(name, offset, content):
    with Path(name).open("r+b") as file:
        file.seek(offset)
        file.write(content)


@pytest.mark.parametrize("order", list(itertools.permutations((1, 2, 3))))
def test_a_map_keeps_its_grid_in_any_order_of_axes(order):
    with mrcfile.new("a.map", data := noisy(5, 6, 7, dtype="f4")) as file:
        file.set_extended_header(np.frombuffer(b"X, Y, Z".ljust(80), "V1"))
        values = (7, 6, 5, -3, 4, 9, 40, 12, 72, (17.9, 4.7, 33.0), (90, 94.3, 90), *order)
        for name, value in zip((*GRID, "ispg"), (*values, 4), strict=True):
            file.header[name] = value
    image = td.read("a.map")
    td.write("b.map", image.data + 1, like=image)
    old, new = mrcfile.open("a.map"), valid("b.map")
    assert [new.header[name] for name in (*GRID, "ispg", "origin")] == [
        old.header[name] for name in (*GRID, "ispg", "origin")
    ]
    assert (new.header.exttyp, new.extended_header.tobytes()) == (b"CCP4", old.extended_header.tobytes())
    np.testing.assert_array_equal(new.data, data + 1)

    td.write("c.map", image.data[:4, :4, :4], like=image)
    assert (valid("c.map").header.ispg, valid("c.map").header.nsymbt) == (1, 0)
    np.testing.assert_allclose(
        [*td.read("c.map").spacing, *td.read("c.map").origin], [*image.spacing, *image.origin], 1e-6
    )


@pytest.mark.parametrize("order", "<>")
def test_a_tilt_series_keeps_its_angles_titles_and_flags(texden, order):
    angles = np.array([-6000, 0, 6000, 0], f"{order}i2")
    with mrcfile.new("a.st", noisy(3, 20, 24, dtype=f"{order}i2")) as file:
        file.set_extended_header(angles.view("V1"))
        file.set_image_stack()
        for n in range(9):
            file.add_label(f"  Tilt axis angle = {n}")
    patch("a.st", 128, struct.pack(f"{order}hh", 2, 1))
    patch("a.st", 152, struct.pack(f"{order}ii", IMOD, 4))
    texden("denoise a.st -o b.st")
    old, new = mrcfile.open("a.st"), valid("b.st")
    assert (new.header.exttyp, new.extended_header.tobytes()) == (b"SERI", angles.tobytes())
    assert new.header.extra2.tobytes() == old.header.extra2.tobytes()
    assert new.get_labels() == [*old.get_labels()[:9], f"napari-texden {td.__version__}, gaussian"]
    assert new.data.mean() == pytest.approx(old.data.mean(), abs=0.1)

    image = td.read("a.st")
    td.write("c.st", image.data[:2], like=image, dtype="i1")
    assert valid("c.st").header.nsymbt == 0
    assert struct.unpack_from("<i20xii", Path("c.st").read_bytes(), 128) == (0, IMOD, 5)


def test_feis_records_follow_a_new_pixel_size():
    records = np.zeros(2, get_ext_header_dtype(b"FEI1"))
    records["Metadata size"], records["Alpha tilt"], records["Pixel size X"] = records.itemsize, (-3, 3), 2e-10
    with mrcfile.new("a.mrc", noisy(2, 20, 24)) as file:
        file.set_extended_header(records)
        file.header.exttyp, file.voxel_size = b"FEI1", 2
    image = td.read("a.mrc")
    td.write("b.mrc", image.data[:, ::2, ::2], like=image, spacing=(2, 4, 4))
    found = valid("b.mrc").indexed_extended_header
    assert (found["Alpha tilt"].tolist(), found["Pixel size X"].tolist()) == ([-3, 3], [4e-10] * 2)


def test_every_public_file_is_written_valid_and_in_place(data_dir):
    for path in (data_dir / "formats/mrc").iterdir():
        td.write(path.name, image := td.read(path))
        valid(path.name)
        back = td.read(path.name)
        np.testing.assert_array_equal(back.data, image.data)
        assert (back.axes, back.spacing, back.origin) == (image.axes, image.spacing, image.origin), path.name
