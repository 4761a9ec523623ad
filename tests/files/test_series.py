"""Every plane comes out, and from the right place."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from file_helpers import level, noisy, ome_image, ome_xml, outputs, write_ngff, write_pages

import napari_texden as td
from napari_texden.batch.denoising import denoise_files
from napari_texden.batch.running import Batch
from napari_texden.io import planes
from napari_texden.pipeline.options import Options

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def entry(file, z=0, ifd=0):
    return f'<TiffData FirstZ="{z}" IFD="{ifd}"><UUID FileName="p{file}.ome.tif">urn:uuid:{file}</UUID></TiffData>'


def positions_in_one_file(name="a.ome.tif"):
    with tifffile.TiffWriter(name, ome=True) as file:
        for n, label in enumerate(("left", "../right", "top")):
            file.write(noisy(2, 20, 20, level=100 * (n + 1)), metadata={"axes": "ZYX", "Name": label})


def test_series_by_number_and_name_and_a_warning_without():
    positions_in_one_file()
    with pytest.warns(UserWarning, match="3 series"):
        first = td.read("a.ome.tif")
    assert (level(first), first.series_count, first.name, first.axes) == (100, 3, "left", "ZYX")
    assert [level(td.read("a.ome.tif", series=which)) for which in (0, 1, "top")] == [100, 200, 300]
    for wrong in (3, -1, "bottom", True):
        with pytest.raises(ValueError, match="It holds 3"):
            td.read("a.ome.tif", series=wrong)


def test_the_command_takes_all_series_or_some(texden):
    positions_in_one_file()
    td.write("a_s0_left.ome.tif", noisy(20, 20, level=900))
    texden("denoise . -o out")
    assert sorted(level(td.read(f"out/{name}")) for name in outputs()) == [100, 200, 300, 900]
    texden("segment a.ome.tif -o some --series 1-2")
    assert outputs("some") == ["a_s1_right_mask.ome.tif", "a_s2_top_mask.ome.tif"]
    texden("denoise a.ome.tif -o one.tif --series top")
    assert level(td.read("one.tif")) == 300
    texden("denoise a.ome.tif -o all/b.tif")
    assert outputs("all") == ["b_s0_left.tif", "b_s1_right.tif", "b_s2_top.tif"]
    assert "no single series 7" in texden("denoise a.ome.tif -o none --series 7", code=1)
    assert "rising ranges" in texden("denoise a.ome.tif -o none --series 2-1", code=2)


def test_a_second_run_in_the_same_folder_leaves_the_outputs_alone(texden):
    positions_in_one_file()
    for _ in range(2):
        texden("denoise . -o . --overwrite")
    assert len(outputs(".")) == 4


def test_one_position_a_file(texden):
    images = "".join(ome_image(n, entry(n) + entry(n, 1, 1), z=2) for n in range(3))
    for n in range(3):
        write_pages(f"p{n}.ome.tif", noisy(2, 20, 20, level=100 * (n + 1)), ome_xml(images, f"urn:uuid:{n}"))
    assert [level(td.read(f"p{n}.ome.tif")) for n in range(3)] == [100, 200, 300]
    assert [level(td.read(f"p{n}.ome.tif", series=1)) for n in range(3)] == [200] * 3
    texden("denoise p*.tif -o out")
    assert [level(td.read(f"out/{name}")) for name in outputs()] == [100, 200, 300]
    texden("denoise p*.tif -o picked --series 2")
    assert outputs("picked") == ["p2_denoised.ome.tif"]
    assert "2 more series" in texden("denoise p1.ome.tif -o alone")
    Path("p0.ome.tif").unlink()
    Path("p2.ome.tif").rename("renamed.ome.tif")
    assert level(td.read("renamed.ome.tif")) == 300


@pytest.mark.parametrize("home", ["p0.ome.tif", "p.companion.ome"])
@pytest.mark.parametrize("largest_loaded", [10, 10**9])
def test_any_file_of_a_set_gives_the_same_image(texden, monkeypatch, home, largest_loaded):
    monkeypatch.setattr(planes, "LARGEST_LOADED", largest_loaded)
    data, whole = noisy(3, 20, 20), ome_xml(ome_image(0, "".join(entry(n, z=2 - n) for n in range(3)), z=3))
    Path("p.companion.ome").write_text(whole)
    for n in range(3):
        pointer = ome_xml(f'<BinaryOnly MetadataFile="{home}" UUID="urn:uuid:0"/>', f"urn:uuid:{n}")
        write_pages(f"p{n}.ome.tif", [data[2 - n]], whole if home == f"p{n}.ome.tif" else pointer)
    for given in ("p0.ome.tif", "p2.ome.tif", list(Path().glob("p?.ome.tif"))):
        np.testing.assert_array_equal(td.read(given).data, data)
    assert texden("denoise . -o out").count("it is the image of p0") == 2
    assert "overwrite an input" in texden("denoise p0.ome.tif -o p1.ome.tif --overwrite", code=1)
    Path("p1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"p1\.ome\.tif, which belongs to its set"):
        td.read("p2.ome.tif")


def test_pages_that_the_header_leaves_out_are_a_series():
    write_pages("a.ome.tif", noisy(5, 20, 20), ome_xml(ome_image(0, "<TiffData/>", z=2)))
    write_pages("b.tif", noisy(5, 20, 20), "ImageJ=1.54f\nimages=2\nslices=2\n")
    for name in ("a.ome.tif", "b.tif"):
        np.testing.assert_array_equal(np.concatenate([td.read(name, n).data for n in (0, 1)]), noisy(5, 20, 20))


def test_an_axis_that_is_folded_into_another():
    modulo = '<Modulo><ModuloAlongZ Type="angle" Start="0" Step="90" End="180"/></Modulo>'
    annotation = f'<XMLAnnotation ID="Annotation:1" Namespace="x/modulo"><Value>{modulo}</Value></XMLAnnotation>'
    image = ome_image(0, "<TiffData/>", z=6, more='<AnnotationRef ID="Annotation:1"/>')
    write_pages(
        "a.ome.tif", noisy(6, 20, 20), ome_xml(f"{image}<StructuredAnnotations>{annotation}</StructuredAnnotations>")
    )
    td.write("b.ome.tif", td.read("a.ome.tif"))
    for name in ("a.ome.tif", "b.ome.tif"):
        assert td.read(name).axes == "ZIYX"
        np.testing.assert_array_equal(td.read(name).data, noisy(2, 3, 20, 20))


@pytest.mark.parametrize("metadata", [{}, None])
@pytest.mark.parametrize("thumbnail_at", [0, 4, 11])
@pytest.mark.parametrize("marked", [True, False])
def test_appended_frames_are_one_stack_around_a_thumbnail(metadata, thumbnail_at, marked):
    data = noisy(11, 24, 32)
    for n, page in enumerate([*data[:thumbnail_at], noisy(6, 8, dtype="u1"), *data[thumbnail_at:]]):
        options = {"subfiletype": int(marked and n == thumbnail_at), "compression": "zlib" if n % 3 else None}
        tifffile.imwrite("a.tif", page, append=True, metadata=metadata, **options)
    image = td.read("a.tif", series=0)
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.series_count) == ("IYX", 1 if marked else 2)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_levels_and_thumbnails_are_no_series(name):
    data = noisy(2, 64, 64)
    with tifffile.TiffWriter(name) as file:
        file.write(data[0, ::8, ::8], metadata={"Name": "thumbnail"}, subfiletype=name == "a.tif")
        file.write(data, subifds=1, tile=(16, 16))
        file.write(data[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    np.testing.assert_array_equal(td.read(name).data, data)


def test_data_below_a_thumbnail_and_images_of_two_sizes():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(noisy(8, 8, dtype="u1"), subifds=1, subfiletype=1, metadata=None)
        file.write(noisy(32, 32), metadata=None)
    np.testing.assert_array_equal(td.read("a.tif").data, noisy(32, 32))
    write_pages("b.tif", [noisy(32, 32), noisy(16, 16)])
    assert td.read("b.tif", series=1).data.shape == (16, 16)


def test_a_micro_manager_file(texden, data_dir):
    shutil.copy(next(data_dir.glob("formats/ome_tiff/*MMStack*")), "m.ome.tif")
    both = td.read("m.ome.tif")
    assert (both.axes, both.series_count) == ("TIYX", 2)
    np.testing.assert_array_equal(td.read("m.ome.tif", series=1).data, both.data[:, 1])
    assert "Warning" not in texden("denoise m.ome.tif -o out -m rof")
    assert "-58698.95" in tifffile.tiffcomment(f"out/{outputs()[1]}")


def test_plates_wells_and_bioformats2raw(texden):
    zarr.create_group("p.zarr", zarr_format=2, attributes={"plate": {"wells": [{"path": f"A/{n}"} for n in (1, 2, 3)]}})
    for n in (1, 2):
        zarr.create_group(
            f"p.zarr/A/{n}", zarr_format=2, attributes={"well": {"images": [{"path": "0"}, {"path": "1"}]}}
        )
        for field in (0, 1):
            write_ngff(f"p.zarr/A/{n}/{field}", noisy(20, 20, level=100 * n + 10 * field))
    assert "1 of 5 images failed" in texden("denoise p.zarr -o out", code=1)
    assert outputs()[3] == "p_s3_A-2-1_denoised.zarr"
    assert [level(td.read(f"out/{name}")) for name in outputs()] == [100, 110, 200, 210]
    assert level(td.read("p.zarr", series="A/2/0")) == level(td.read("p.zarr/A/2", series=0)) == 200

    zarr.create_group("b.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for n in range(11):
        write_ngff(f"b.zarr/{n}", noisy(8, 8, level=100 * (n + 1)))
    Path("b.zarr/OME").mkdir()
    images = "".join(ome_image(n, f'<Channel ID="Channel:{n}" Name="dye {n}"/>') for n in range(11))
    Path("b.zarr/OME/METADATA.ome.xml").write_text(ome_xml(images))
    last = td.read("b.zarr", series=10)
    assert (level(last), last.series_count, last.channels[0].name) == (1100, 11, "dye 10")


@pytest.mark.parametrize("largest_loaded", [10, 10**9])
def test_numbered_slices_are_one_stack(texden, monkeypatch, largest_loaded):
    monkeypatch.setattr(planes, "LARGEST_LOADED", largest_loaded)
    Path("cell").mkdir()
    data = np.stack([noisy(20, 20, level=100 * n) for n in range(1, 12)])
    for n, plane in enumerate(data, 1):
        tifffile.imwrite(f"cell/z{n}_gfp.tif", plane, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    image = td.read(sorted(Path("cell").iterdir()))
    np.testing.assert_array_equal(image.data, data)
    assert (image.axes, image.spacing) == ("IYX", (None, 0.5, 0.5))
    texden("denoise cell cell/*_gfp.tif --stack -o out")
    assert outputs() == ["cell_denoised.tif", "z_gfp_denoised.tif"]
    assert [level(plane) for plane in np.asarray(td.read("out/cell_denoised.tif").data)] == list(range(100, 1200, 100))
    assert "overwrite an input" in texden("denoise cell --stack -o cell/z3_gfp.tif --overwrite", code=1)
    tifffile.imwrite("cell/z12_gfp.tif", noisy(20, 21))
    assert "z12_gfp.tif does not fit" in texden("denoise cell --stack -o b.tif", code=1)


def test_a_batch_needs_no_command_line():
    td.write("a.tif", noisy(40, 40, 2))
    Path("b.tif").write_text("no image")
    first, second = denoise_files(Batch(["."], Path("out")), Options(method="gaussian"))
    assert (first.target, first.error, second.target) == (Path("out/a_denoised.tif"), None, None)
    assert first.warnings[0].code == "axes"
    assert "no TIFF" in str(second.error)


@pytest.mark.parametrize("last", [2, 3])
def test_an_unlabelled_last_axis_is_a_warning_everywhere(texden, last):
    tifffile.imwrite("a.tif", data := noisy(40, 40, last), photometric="minisblack")
    for attempt in (lambda: td.denoise(data, "gaussian"), lambda: td.read("a.tif")):
        with pytest.warns(UserWarning, match="taken as a stack"):
            attempt()
    assert f"Warning: a.tif: Shape (40, 40, {last}) is taken as a stack" in texden("denoise a.tif -o b.tif")
    assert "Warning" not in texden("denoise a.tif -o c.tif --axes YXC")


@pytest.mark.parametrize("output", ["stage", {"name": "stage"}])
def test_ome_zarr_0_6_and_its_scenes(output):
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    steps = [{"type": "scale", "scale": [2, 0.5, 0.25]}, {"type": "translation", "translation": [0, 3, 4]}]
    sequence = {"type": "sequence", "transformations": steps, "input": {"path": "s0"}, "output": output}
    scales = {
        "coordinateSystems": [{"name": "atlas", "axes": axes[1:]}, {"name": "stage", "axes": axes}],
        "datasets": [{"path": "s0", "coordinateTransformations": [sequence]}],
        "coordinateTransformations": [{"type": "scale", "scale": [9, 9, 9], "input": output, "output": "atlas"}],
    }
    zarr.create_group("a.zarr", attributes={"ome": {"version": "0.6", "scene": {"coordinateTransformations": []}}})
    for n in (1, 2):
        group = zarr.create_group(f"a.zarr/tile{n}", attributes={"ome": {"version": "0.6", "multiscales": [scales]}})
        group.create_array("s0", shape=(3, 20, 24), dtype="u2")[...] = 100 * n
    for image in (td.read("a.zarr/tile2"), td.read("a.zarr", "tile2")):
        assert (level(image), image.axes, image.spacing, image.origin) == (200, "ZYX", (2, 0.5, 0.25), (0, 3, 4))
