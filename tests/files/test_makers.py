"""TIFF with a maker's tags, and DeltaVision."""

import struct
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import tifffile
from file_helpers import noisy, outputs

import napari_texden as td

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("name", "axes", "shape", "size", "channels"),
    [
        ("sem_fei.tif", "YX", (442, 512), 3.3724, []),
        ("sem_zeiss.tif", "YX", (350, 512), 5.965 / 512, []),
        ("metamorph.tif", "YX", (520, 696), 0.645, []),
        ("zeiss.lsm", "YX", (512, 512), 0.69189, ["ChS1"]),
        ("deltavision_toxo.dv", "CZYX", (2, 17, 128, 128), 0.13262, ["525 nm", "632 nm"]),
    ],
)
def test_real_files(data_dir, name, axes, shape, size, channels):
    with pytest.warns(UserWarning, match="data bar") if name.startswith("sem") else nullcontext():
        image = td.read(data_dir / "vendor" / name)
    assert (image.axes, image.data.shape, [one.name for one in image.channels]) == (axes, shape, channels)
    assert (image.spacing[-2:], image.units[-1]) == (pytest.approx((size, size), rel=1e-4), "micrometer")


def save(data, code, text, **options):
    tifffile.imwrite("a.tif", data, extratags=[(code, 2, 0, text, True)], metadata=None, **options)


def with_bar():
    """A specimen of 60 rows over a box of 12."""
    data = np.pad(noisy(60, 80, dtype="u1"), ((0, 12), (0, 0)))
    data[61:-1, 1:-1], data[64:68, 10:60:3] = 255, 0
    return data


FEI = "[Scan]\r\nPixelWidth=2e-009\r\nPixelHeight=2e-009\r\n[Image]\r\nResolutionX=80\r\nResolutionY=60\r\n"
ZEISS = "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.000 nm\r\nAP_PIXEL_SIZE\r\nPixel Size = 9.000 nm\r\n"
TESCAN = "ImageStripSize=12\r\nPixelSizeX=2.0e-9\r\nPixelSizeY=2.0e-9\r\n"


@pytest.mark.parametrize(("code", "text"), [(34682, FEI), (34680, FEI), (34118, ZEISS), (50431, TESCAN)])
def test_a_data_bar_is_no_specimen(texden, code, text):
    save(data := with_bar(), code, text, resolution=(37, 37), resolutionunit="CENTIMETER")
    with pytest.warns(UserWarning, match="data bar, 12 rows"):
        image = td.read("a.tif")
    np.testing.assert_array_equal(image.data, data[:60])
    np.testing.assert_array_equal(td.read("a.tif", "whole").data, data)
    assert (image.spacing, image.series_count) == ((0.002, 0.002), 1)
    assert "data bar" in texden("denoise a.tif -o out")
    assert (outputs(), td.read("out/a_denoised.tif").data.shape) == (["a_denoised.tif"], (60, 80))


@pytest.mark.parametrize("bottom", ["noise", "black", "saturated", "bands", "grains"])
def test_a_flat_specimen_is_no_data_bar(bottom):
    data = noisy(72, 80, dtype="u1")
    if bottom != "noise":
        data[56:] = 0 if bottom == "black" else 255
    if bottom == "bands":
        data[56:60] = data[68:] = 0
    if bottom == "grains":
        data[60:66, 10:60:3] = 0
    save(data, 34118, ZEISS)
    np.testing.assert_array_equal(td.read("a.tif").data, data)


def test_metaseries_and_thermo_fishers_xml():
    def prop(name, kind, value):
        return f'<prop id="spatial-calibration-{name}" type="{kind}" value="{value}"/>'

    for state, spacing in (("on", (0.25, 0.5)), ("off", (None, None))):
        props = prop("state", "bool", state) + prop("x", "float", 0.5) + prop("y", "float", 0.25)
        text = f"<MetaData><PlaneInfo>{props}{prop('units', 'string', 'um')}</PlaneInfo></MetaData>"
        tifffile.imwrite("a.tif", noisy(20, 24), software="MetaSeries", description=text, metadata=None)
        assert td.read("a.tif").spacing == spacing
    save(noisy(20, 24), 34683, '<ImageSize><X>24</X></ImageSize><PixelSize><X unit="m">2E-07</X><Y unit="m">1E-07</Y>')
    assert td.read("a.tif").spacing == (0.1, 0.2)


def write_stk(headed, following=(), depth=0):
    """Pages with a header, and planes that follow the last without one."""
    count = 1 + len(following)
    records = np.ravel([(depth, 2, 2460000, 1500 * n, 2460000, 0) for n in range(count)]).tolist()
    with tifffile.TiffWriter("a.stk") as file:
        for page in headed:
            file.write(page, metadata=None, extratags=[(33628, 4, 4, (0,) * 4), (33629, 5, 3 * count, records)])
    content = Path("a.stk").read_bytes() + np.array(following, "u2").tobytes()
    for code, kind, old, new in ((33628, 4, 4, 2), (33629, 5, 3 * count, count)):  # They count records, not numbers.
        content = content.replace(struct.pack("<HHI", code, kind, old), struct.pack("<HHI", code, kind, new))
    Path("a.stk").write_bytes(content)


def test_metamorph_pages_that_each_have_a_header_are_a_stack():
    write_stk(data := noisy(4, 20, 24))
    np.testing.assert_array_equal(td.read("a.stk").data, data)


@pytest.mark.parametrize(("depth", "axes", "step"), [(0, "TYX", 1.5), (1, "ZYX", None)])
def test_a_metamorph_stack(depth, axes, step):
    data = noisy(3, 20, 24)
    write_stk(data[:1], data[1:], depth)
    image = td.read("a.stk")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing[0]) == (axes, step)


def write_lsm(data, scan, sizes, compression=None, extra=0):
    """Each page holds the channels of one plane, and is followed by its thumbnail."""
    info = struct.pack("<Ii8i3d24xH", 0x0400494C, 224, *sizes, 2, 8, 8, 1e-7, 2e-7, 5e-7, scan).ljust(112, b"\0")
    info = (info + struct.pack("<d", 2.5)).ljust(224, b"\0")
    options = {"metadata": None, "planarconfig": "separate", "compression": compression}
    with tifffile.TiffWriter("a.lsm") as file:
        for n, page in enumerate([*data, *data[:extra]]):
            file.write(page, photometric="rgb", extratags=[(34412, 1, 224, info, True)] * (not n), **options)
            file.write(noisy(3, 8, 8, dtype="u1"), photometric="rgb", subfiletype=1, **options)


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_an_lsm_hyperstack(compression):
    data = noisy(2, 4, 3, 20, 24)
    write_lsm(data.reshape(8, 3, 20, 24), 6, (24, 20, 4, 3, 2), compression)
    image = td.read("a.lsm")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing) == ("TZCYX", (2.5, 0.5, None, 0.2, 0.1))


@pytest.mark.parametrize(("scan", "sizes", "step"), [(1, (24, 1, 20, 3, 1), 0.5), (2, (24, 1, 1, 3, 20), None)])
def test_an_lsm_line_scan_has_its_lines_as_rows(scan, sizes, step):
    write_lsm(noisy(1, 3, 20, 24), scan, sizes)
    assert (td.read("a.lsm").axes, td.read("a.lsm").spacing) == ("CYX", (None, step, 0.1))


def test_pages_that_a_makers_header_leaves_out_are_a_series():
    write_lsm(data := noisy(4, 3, 20, 24), 0, (24, 20, 4, 3, 1), extra=2)
    with pytest.warns(UserWarning, match="2 series"):
        np.testing.assert_array_equal(td.read("a.lsm").data, data)
    np.testing.assert_array_equal(td.read("a.lsm", 1).data, data[:2])


def test_a_qptiff_slide():
    data = noisy(2, 64, 96)
    options = {"software": "PerkinElmer-QPI", "metadata": None, "resolution": (2e4, 2e4), "resolutionunit": 3}
    with tifffile.TiffWriter("a.qptiff") as file:
        for plane, name in zip(data, ("DAPI", "Cy5"), strict=True):
            text = f"<PerkinElmer-QPI-ImageDescription><Name>{name}</Name><Color>0,0,255</Color></PerkinElmer-QPI-ImageDescription>"  # noqa: E501
            file.write(plane, tile=(32, 32), compression="lzw", description=text, **options)
        file.write(noisy(16, 24, 3, dtype="u1"), **options)
        for plane in data:
            file.write(plane[::2, ::2], tile=(32, 32), subfiletype=1, **options)
        for side in (30, 40):
            file.write(noisy(side, side, 3, dtype="u1"), **options)
    image = td.read("a.qptiff")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing, image.channels[1]) == ("CYX", (None, 0.5, 0.5), ("Cy5", (0, 0, 255)))


@pytest.mark.parametrize(("sequence", "axes"), [(0, "CTZ"), (1, "TZC"), (2, "TCZ")])
@pytest.mark.parametrize("order", "<>")
def test_deltavision(sequence, axes, order):
    data = noisy(*({"C": 2, "T": 3, "Z": 4}[letter] for letter in axes), 20, 24)
    header = bytearray(1024)
    fields = {0: ("4i", 24, 20, 24, 6), 40: ("3f", 0.1, 0.2, 0.3), 92: ("ih", 0, -16224), 180: ("2h", 3, sequence)}
    for at, (layout, *values) in (fields | {196: ("3h", 2, 525, 600)}).items():
        struct.pack_into(order + layout, header, at, *values)
    Path("a.dv").write_bytes(content := header + data.astype(order + "u2").tobytes())
    image = td.read("a.dv")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing[-2:], image.along("Z")[0]) == (axes + "YX", (0.2, 0.1), 0.3)
    for name, bad, cause in (("b.dv", content[:-9], "truncated"), ("c.dv", bytes(2000), "no DeltaVision")):
        Path(name).write_bytes(bad)
        with pytest.raises(ValueError, match=cause):
            td.read(name)
