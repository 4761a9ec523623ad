"""Which other files a file reads."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from file_helpers import noisy, ome_image, ome_xml, open_files, write_pages

import napari_texden as td
from napari_texden.io.reading import linked_files


def names(path):
    return sorted(other.name for other in linked_files(Path(path)))


def virtual(path, source, name="data"):
    with h5py.File(path, "a") as file:
        layout = h5py.VirtualLayout((20, 24), "u2")
        layout[:] = h5py.VirtualSource(source, name, (20, 24))
        file.create_virtual_dataset("image", layout)


def test_hdf5_links_are_listed_through_other_files():
    virtual("relay.h5", "pixels.h5")
    with h5py.File("a.h5", "w") as file:
        file["deep/link"], file["far"] = h5py.ExternalLink("relay.h5", "image"), h5py.ExternalLink("../far.h5", "d")
        file["deep/up"], file["circle"] = file["/"], h5py.ExternalLink("a.h5", "circle")
        file.create_dataset("raw", (20, 24), "u2", external="bytes.npy")
        file.create_group("t00000")
    assert (names("a.h5"), open_files()) == (["a.xml", "bytes.npy", "far.h5", "pixels.h5", "relay.h5"], [])


def test_a_tiff_set_lists_its_files_and_its_xml():
    entries = "".join(f'<TiffData FirstZ="{z}"><UUID FileName="{z}.ome.tif">urn:{z}</UUID></TiffData>' for z in (0, 1))
    Path("set.companion.ome").write_text(ome_xml(ome_image(0, entries, z=2)))
    write_pages("0.ome.tif", [noisy(20, 20)], ome_xml('<BinaryOnly MetadataFile="set.companion.ome"/>', "urn:0"))
    assert names("0.ome.tif") == ["1.ome.tif", "set.companion.ome"]


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.npy", "a.txt"])
def test_single_missing_and_damaged_files_lead_nowhere(name):
    assert names(name) == []
    if name != "a.txt":
        td.write(name, noisy(20, 24))
        assert names(name) == []
    Path(name).write_bytes(b"II*\0damaged")
    assert names(name) == []


def test_a_per_cent_sign_in_a_virtual_source():
    with h5py.File("50%b.h5", "w") as file:
        file["100%"] = noisy(20, 24)
    virtual("a.h5", "50%%b.h5", "100%%")
    np.testing.assert_array_equal(td.read("a.h5").data, noisy(20, 24))
    assert names("a.h5") == ["50%b.h5"]


def test_virtual_sources_that_are_counted():
    for n, frames in enumerate(data := noisy(3, 2, 20, 24)):
        with h5py.File(f"part{n}.h5", "w") as file:
            file["data"] = frames
    space = h5py.h5s.create_simple((0, 20, 24), (h5py.h5s.UNLIMITED, 20, 24))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), (2, 1, 1), (2, 20, 24))
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_virtual(space, b"part%b.h5", b"data", h5py.h5s.create_simple((2, 20, 24)))
    with h5py.File("a.h5", "w") as file:
        h5py.h5d.create(file.id, b"image", h5py.h5t.NATIVE_UINT16, space, dcpl=layout).close()
    np.testing.assert_array_equal(td.read("a.h5").data, data.reshape(6, 20, 24))
    assert names("a.h5") == ["part0.h5", "part1.h5", "part2.h5"]
