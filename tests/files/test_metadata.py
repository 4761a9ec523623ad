"""What the next program needs survives, as independent readers see it."""

import json
from pathlib import Path

import numpy as np
import ome_types
import PIL.Image
import pytest
import tifffile
import zarr
from file_helpers import level, noisy, ome_image, ome_xml, write_ngff, write_pages
from ome_types.model import UnitsLength, UnitsTime

import napari_texden as td
from napari_texden.io import plugin
from napari_texden.io.units import convert, unit_name

CREATOR = f"napari-texden {td.__version__}, gaussian"
RAMP = np.arange(256, dtype="u1")
LUTS = [np.stack([0 * RAMP, RAMP, 0 * RAMP]), np.stack([RAMP, RAMP[::-1], RAMP])]


def imagej(name):
    with tifffile.TiffFile(name) as file:
        return file.imagej_metadata


def ome(name):
    return ome_types.from_xml(tifffile.tiffcomment(name), validate=True)


def ngff(name):
    pytest.importorskip("ome_zarr_models")  # It needs a newer zarr than the lowest that is allowed.
    from ome_zarr_models import open_ome_zarr
    from ome_zarr_models.v04.image import ImageAttrs

    group = zarr.open_group(name, mode="r")
    found = open_ome_zarr(group).ome_attributes.model_dump() if "ome" in group.attrs else dict(group.attrs)
    if "ome" in group.attrs:  # Only the models of 0.4 look into omero.
        found["multiscales"] = [scales | {"version": "0.4"} for scales in found["multiscales"]]
    return ImageAttrs.model_validate(found)


@pytest.fixture
def hyperstack():
    metadata = {
        "axes": "ZCYX", "mode": "composite", "unit": "um", "spacing": 2, "xorigin": 8, "zorigin": -1, "LUTs": LUTS,
        "Labels": ["DAPI", "GFP <é>"] * 3, "Ranges": (1, 200, 2, 300), "Info": "gain = 2", "cf": 0, "c0": 5.0,
        "c1": 0.5, "vunit": "photons",
    }  # fmt: skip
    tifffile.imwrite("a.tif", noisy(3, 2, 20, 24), imagej=True, resolution=(4, 4), metadata=metadata)
    return td.read("a.tif")


def test_imagej_keeps_what_is_true_of_each_output(texden, hyperstack):
    assert hyperstack.channels == (("DAPI", (0, 255, 0)), ("GFP <é>", (255, 0, 255)))
    assert hyperstack.origin == (2, 0, 0, -2)
    texden("denoise a.tif -o b.tif --residual")
    texden("segment a.tif -o mask.tif")
    result = td.denoise(hyperstack.data, "gaussian", axes="ZCYX")
    td.write("c.tif", result.denoised, like=hyperstack)
    td.write("c_residual.tif", result.residual, like=hyperstack)
    td.write("c_mask.tif", result.denoised > 100, like=hyperstack)
    td.write("c_stated.tif", result.denoised, like=hyperstack, intensities=False)
    source = imagej("a.tif")
    for name in ("b", "c", "b_residual", "mask", "c_residual", "c_mask", "c_stated"):
        found = imagej(f"{name}.tif")
        for key in ("mode", "spacing", "xorigin", "zorigin", "LUTs", "Labels", "Info"):
            np.testing.assert_array_equal(found[key], source[key])
        for key in ("Ranges", "cf", "c0", "c1", "vunit"):
            assert found.get(key) == (source[key] if len(name) == 1 else None), (name, key)
    td.write("one.tif", hyperstack.data[:, :1], like=hyperstack)
    assert not {"LUTs", "Labels", "Ranges"} & set(imagej("one.tif"))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_one_channels_lookup_table(texden, dtype):
    table = LUTS[1].astype("u2") * 257
    tifffile.imwrite("a.tif", noisy(2, 20, 24, dtype=dtype), imagej=True, colormap=table, metadata={"axes": "ZYX"})
    for options in ("", "--keep-dtype --overwrite"):
        texden(f"denoise a.tif -o b.tif {options}")
        np.testing.assert_array_equal(tifffile.TiffFile("b.tif").pages[0].colormap, table)
        assert (td.read("b.tif").axes, level(td.read("b.tif"))) == ("ZYX", 100)


def test_imagejs_signed_values_and_omitted_step():
    metadata = {"axes": "ZYX", "unit": "\\u00B5m", "cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite("a.tif", noisy(2, 9, 8, level=32668), imagej=True, resolution=(5, 5), metadata=metadata)
    image = td.read("a.tif")
    assert (level(image), image.spacing, image.units[0]) == (-100, (1, 0.2, 0.2), "micrometer")
    td.write("b.tif", image)
    assert "c0" not in imagej("b.tif")


def test_names_colours_and_sizes_cross_formats(texden, hyperstack):
    for name in ("b.ome.tif", "b.btf"):
        texden(f"denoise a.tif -o {name}")
        pixels = ome(name).images[0].pixels
        assert [(c.name, c.color.as_rgb_tuple()) for c in pixels.channels] == list(hyperstack.channels)
        assert (pixels.physical_size_z, pixels.physical_size_x, pixels.planes[0].position_x) == (2, 0.25, -2)
        assert ome(name).creator == CREATOR
    texden("denoise b.ome.tif -o c.ome.zarr")
    assert [(c.label, c.color) for c in ngff("c.ome.zarr").omero.channels] == [
        ("DAPI", "00FF00"),
        ("GFP <é>", "FF00FF"),
    ]
    texden("denoise c.ome.zarr -o d.tif")
    assert (imagej("d.tif")["Labels"], imagej("d.tif")["mode"]) == (["DAPI", "GFP <é>"] * 3, "composite")
    np.testing.assert_array_equal(imagej("d.tif")["LUTs"][0], LUTS[0])


@pytest.mark.parametrize(("name", "dtype"), [("a.btf", "u2"), ("a.tif", "i4")])
def test_bigtiff_and_int32_say_their_pixel_size(name, dtype):
    td.write(name, noisy(2, 9, 8, dtype=dtype), axes="ZYX", spacing=(300, 100, 50), units="nm")
    with tifffile.TiffFile(name) as file:
        assert (file.pages[0].resolution, file.pages[0].resolutionunit.name) == ((2e5, 1e5), "CENTIMETER")
    assert ome(name).images[0].pixels.physical_size_z == 300


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_ome_keeps_its_own(texden, name):
    planes = "".join(f'<Plane TheZ="{z}" TheT="0" TheC="0" PositionX="7.5" DeltaT="{z}"/>' for z in range(2))
    inside = f'<Channel ID="Channel:0" Name="GFP" EmissionWavelength="510" Color="16711935"/><TiffData/>{planes}'
    image = ome_image(0, inside, z=2).replace(
        "<Pixels", '<Description>fixed</Description><ObjectiveSettings ID="Objective:0"/><Pixels'
    )
    instrument = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4"/></Instrument>'
    write_pages(name, noisy(2, 20, 20), ome_xml(instrument + image))
    texden(f"denoise {name} -o b{name}")
    texden(f"denoise b{name} -o c{name}")
    found = ome(f"c{name}")
    pixels = found.images[0].pixels
    assert (found.images[0].description, found.instruments[0].objectives[0].lens_na) == ("fixed", 1.4)
    assert (pixels.channels[0].emission_wavelength, pixels.channels[0].color.as_rgb_tuple()) == (510, (0, 255, 0))
    assert [(plane.position_x, plane.delta_t) for plane in pixels.planes] == [(7.5, 0), (7.5, 1)]
    td.write("fewer.ome.tif", noisy(1, 20, 20), like=td.read(name))
    assert not ome("fewer.ome.tif").images[0].pixels.planes


def test_invalid_ome_xml_costs_only_the_rest(texden):
    inside = '<Channel ID="Channel:0" Name="GFP" EmissionWavelength="green"/><TiffData/>'
    write_pages("a.ome.tif", [noisy(20, 20)], ome_xml(ome_image(0, inside)))
    assert "not valid" in texden("denoise a.ome.tif -o b.ome.tif")
    assert ome("b.ome.tif").images[0].pixels.channels[0].name == "GFP"


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_omero_is_kept_without_a_false_window(version):
    window = {"min": 0, "max": 4095, "start": 10, "end": 900}
    omero = {
        "channels": [{"label": "GFP", "color": "00FF00", "window": window, "active": False}],
        "rdefs": {"defaultZ": 1},
    }
    write_ngff("a.zarr", noisy(2, 20, 20), "zyx", omero=omero)
    image = td.read("a.zarr")
    td.write("b.zarr", noisy(2, 20, 20, dtype="f4"), like=image, ome_zarr_version=version)
    td.write("m.zarr", (image.data > 100).astype("u1"), like=image, ome_zarr_version=version)
    assert ngff("b.zarr").omero.model_dump(exclude_none=True) == omero
    assert (ngff("m.zarr").omero.channels[0].label, ngff("m.zarr").omero.channels[0].window.end) == ("GFP", 1)


def test_a_large_zarr_has_a_pyramid_and_labels_are_not_averaged():
    data = np.tile(np.array([[1, 5]], "f4"), (6, 1030))
    td.write("a.zarr", data, spacing=(2, 3), units="nm", origin=(10, 0))
    td.write("b.zarr", data.astype("i4"))
    levels = ngff("a.zarr").multiscales[0].datasets
    assert [found.coordinateTransformations[0].scale for found in levels] == [[2, 3], [4, 6], [8, 12]]
    assert levels[2].coordinateTransformations[1].translation == [13, 4.5]
    np.testing.assert_array_equal(zarr.open("a.zarr/2"), np.full((1, 515), 3))
    np.testing.assert_array_equal(zarr.open("b.zarr/2"), np.ones((2, 515)))


def test_every_unit_of_ome_converts():
    prefixes = dict(
        zip(
            ["Y", "Z", "E", "P", "T", "G", "M", "k", "h", "da", "d", "c", "m", "µ", "n", "p", "f", "a", "z", "y"],
            [24, 21, 18, 15, 12, 9, 6, 3, 2, 1, -1, -2, -3, -6, -9, -12, -15, -18, -21, -24],
            strict=True,
        )
    )
    sizes = {prefix + base: 10.0**power for prefix, power in (prefixes | {"": 0}).items() for base in "ms"} | {
        "Å": 1e-10, "thou": 2.54e-5, "li": 0.0254 / 12, "in": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344,
        "ua": 1.495978707e11, "ly": 9.4607304725808e15, "pc": 3.0856775814914e16, "pt": 0.0254 / 72, "min": 60,
        "h": 3600, "d": 86400,
    }  # fmt: skip
    for base, units in (("meter", UnitsLength), ("second", UnitsTime)):
        for unit in (unit for unit in units if unit.value not in ("pixel", "reference frame")):
            name = unit_name(unit.value)
            assert name.replace("_", "") == unit.name.lower()
            assert unit_name(name) == name
            assert convert(1, name, base) == pytest.approx(sizes[unit.value], rel=1e-9, abs=0)
    odd = ("Microns", "UM", "μm", "nanometres", "Picometers", "a.u.", "1/nm", "eV", "9**9**9")
    assert list(map(unit_name, odd)) == [*["micrometer"] * 3, "nanometer", "picometer", None, *odd[-3:]]


@pytest.mark.parametrize("ending", ["tif", "ome.tif", "zarr", "mrc"])
@pytest.mark.parametrize(
    ("unit", "size", "angstroms"), [("pm", 50, 0.5), ("m", 2e-7, 2e3), ("thou", 1, 254e3), (None, 1, 1)]
)
def test_sizes_need_no_private_note(monkeypatch, ending, unit, size, angstroms):
    td.write(f"a.{ending}", noisy(2, 9, 8), axes="ZYX", spacing=(3 * size, size, size), units=[unit] * 3)
    monkeypatch.setattr("napari_texden.io.image.Image.restored", lambda image, _: image)
    image = td.read(f"a.{ending}").in_one_unit("angstrom")
    np.testing.assert_allclose(image.spacing, np.array([3, 1, 1]) * angstroms, rtol=1e-6)


@pytest.mark.parametrize(("unit", "kind"), [("angstrom", "space"), (None, "space"), ("second", "time")])
def test_slices_are_time_only_if_their_unit_is(unit, kind):
    td.write("a.zarr", noisy(2, 9, 8), spacing=(unit and 2, None, None), units=(unit, None, None))
    axis = ngff("a.zarr").multiscales[0].axes[0]
    assert (axis.type, axis.unit, td.read("a.zarr").axes) == (kind, unit, "IYX")


def test_outputs_name_their_maker():
    result = td.denoise(noisy(20, 24), "gaussian")
    for name in ("a.tif", "a.png", "a.jpg", "a.zarr", "a.mrc"):
        td.write(name, result, dtype="u1")
    assert tifffile.TiffFile("a.tif").pages[0].software == PIL.Image.open("a.png").info["Software"] == CREATOR
    for name in ("a.jpg", "a.zarr/zarr.json", "a.mrc"):
        assert CREATOR.encode() in Path(name).read_bytes()


@pytest.mark.parametrize("kind", ["imagej", "ome", "plain", "zarr"])
def test_files_of_the_first_release_read_the_same(kind):
    """Its note alone holds the origin and the axes' order, and says that the step in Z is unknown."""
    data, units = noisy(2, 3, 9, 8), [None, None, "micrometer", "micrometer"]
    note = {
        "axes": "IZYX",
        "stored_as": "TZYX",
        "spacing": [None, None, 0.5, 0.5],
        "units": units,
        "origin": [0, 0, 4, 5],
    }
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Description": f"texden={json.dumps(note)}"}
    options = {
        "imagej": {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "micron", "texden": json.dumps(note)}},
        "ome": {"ome": True, "metadata": sizes},
        "plain": {"bigtiff": True, "metadata": {"texden": note}},
    }
    if kind == "zarr":
        write_ngff("a.zarr", data, "tzyx", [1, 1, 0.5, 0.5], texden=note | {"units": [None] * 4})
    else:
        options[kind]["metadata"]["axes"] = "TZYX"
        tifffile.imwrite("a.tif", data, photometric="minisblack", **options[kind])
    image = td.read("a.zarr" if kind == "zarr" else "a.tif")
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing, image.origin) == ("IZYX", (None, None, 0.5, 0.5), (0, 0, 4, 5))


@pytest.mark.parametrize("ending", ["ome.zarr", "ome.tif", "tif", "h5"])
def test_a_reciprocal_unit_comes_back(ending):
    td.write(f"a.{ending}", noisy(9, 8), spacing=(0.17, 0.17), units="1/nm")
    image = td.read(f"a.{ending}")
    assert (image.spacing, image.units) == (pytest.approx((0.17, 0.17)), ("1/nm", "1/nm"))


@pytest.mark.parametrize("way", ["u1", "u2", "f4", "specks from the viewer"])
def test_labels_are_not_averaged_in_a_pyramid(way):
    rng = np.random.default_rng(0)
    labels = np.kron(rng.choice([0, 10, 200], (7, 220)), np.ones((5, 5), int))
    if len(way) == 2:
        td.write("a.ome.zarr", labels.astype(way))
    else:
        labels = rng.choice([0, 10, 200], labels.shape)
        plugin.write_layers("a.ome.zarr", [(labels.astype("u1"), {}, "labels")])
    np.testing.assert_array_equal(td.read("a.ome.zarr").coarser()[0].data, labels[::2, ::2])
