"""Microscopes' files, put together byte by byte, so that what they hold is known without their readers."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np


def write_lif(path, images):
    """Each image is its channels' tags (0 grey, 1 red, 2 green, 3 blue), its (id, length, stride), and its bytes."""
    elements, blocks = "", b""
    for n, (tags, dimensions, content) in enumerate(images):
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" Min="0" Max="255" BytesInc="{at}" '
            'NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0"/>'
            for at, tag in enumerate(tags)
        )
        axes = "".join(
            f'<DimensionDescription DimID="{key}" NumberOfElements="{length}" Origin="0" Length="{length - 1}e-6" '
            f'Unit="m" BytesInc="{stride}" BitInc="0"/>'
            for key, length, stride in dimensions
        )
        description = (
            f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{axes}</Dimensions></ImageDescription>"
        )
        memory = f'<Memory Size="{len(content)}" MemoryBlockID="{n}"/>'
        elements += f'<Element Name="image {n}"><Data><Image>{description}</Image></Data>{memory}</Element>'
        blocks += struct.pack("<IIBQBI", 0x70, 16, 0x2A, len(content), 0x2A, 1) + str(n).encode("utf-16-le") + content
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{elements}</Children></Element></LMSDataContainerHeader>'  # noqa: E501
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    Path(path).write_bytes(header + blocks)


def _dm_tag(name, value):
    if isinstance(value, dict | list):
        entries = list(value.items()) if isinstance(value, dict) else [("", one) for one in value]
        kind, body = 20, struct.pack(">BBI", 0, 1, len(entries)) + b"".join(_dm_tag(*entry) for entry in entries)
    else:
        value = np.frombuffer(value.encode("utf-16-le"), "<u2") if isinstance(value, str) else value
        value = np.asarray(value, {int: "<i4", float: "<f4"}.get(type(value)))
        code = {"i4": 3, "u2": 4, "f4": 6}[value.dtype.str[1:]]
        types = [20, code, value.size] if value.ndim else [code]
        kind, body = 21, b"%%%%" + struct.pack(f">{len(types) + 1}I", len(types), *types) + value.tobytes()
    return body if name is None else struct.pack(">BH", kind, len(name)) + name.encode() + body


def write_dm3(path, data, units, tags=None):
    """float32, or int32 that holds blue, green, red and alpha. Every axis has a step of 2."""
    axes = [{"Origin": 0.0, "Scale": 2.0, "Units": unit} for unit in units[::-1]]
    pixels = {
        "Calibrations": {"Brightness": {"Origin": 0.0, "Scale": 1.0, "Units": "e"}, "Dimension": axes},
        "Data": data.ravel(), "DataType": 2 if data.dtype.kind == "f" else 23, "Dimensions": list(data.shape[::-1]),
    }  # fmt: skip
    body = _dm_tag(None, {"ImageList": [{"ImageData": pixels, "ImageTags": {"Meta Data": tags or {}}, "Name": "a"}]})
    Path(path).write_bytes(struct.pack(">3I", 3, len(body), 1) + body + bytes(8))


def _variant(values):
    def element(key, value):
        if isinstance(value, dict):
            return f"<{key}>{''.join(element(*entry) for entry in value.items())}</{key}>"
        kind = {int: "lx_int32", float: "double", bool: "bool", str: "CLxStringW"}[type(value)]
        return f'<{key} runtype="{kind}" value="{value}"/>'

    return element("root", values).encode()


def write_legacy_nd2(path, data, names, loop):
    """JPEG 2000 planes shaped (frames, channels, Y, X) or with colours last, of 0.25 µm and 1.5 s apart."""
    samples = data.shape[4] if data.ndim > 4 else 1
    planes = {f"a{n}": {"CompCount": samples, "OpticalConfigName": name, "Color": 0xFF} for n, name in enumerate(names)}
    picture = {"Count": len(names), "CompCount": samples * len(names), "Plane": planes}
    boxes = [
        (b"jP  ", b"jP  ", b"\r\n\x87\n"),
        (b"jp2h", b"jp2h", struct.pack(">I4siihBB", 22, b"ihdr", *data.shape[2:4], samples, 8 * data.itemsize - 1, 7)),
        (b"xml ", b"AIM1", _variant({"LoopNo00": loop, "LoopNo01": {"Type": 6, "LoopPars": {"Count": len(names)}}})),
    ]
    for n, frame in enumerate(data):
        about = {"TimeMSec": 1500.0 * n, "Calibration": 0.25, "Calibrated": True, "PicturePlanes": picture}
        boxes += [(b"xml ", b"VIMD", _variant(about)), (b"xml ", b"VCAL", _variant({"Index": n}))]
        boxes += [(b"jp2c", b"LUNK", imagecodecs.jpeg2k_encode(plane, level=0, codecformat="j2k")) for plane in frame]
    content, index = b"", struct.pack(">I", len(boxes))
    for kind, role, body in boxes:
        index += struct.pack("<4s4sI4x", kind, role, len(content))
        content += struct.pack(">I4s", len(body) + 8, kind) + body
    Path(path).write_bytes(content + index + b"LABORATORY IMAGING ND BOX MAP 00" + struct.pack("<Q", len(index) + 40))


def write_czi(path, tiles):
    """Each tile is its place by letter, and 16-bit pixels shaped (Y, X, samples)."""

    def segment(name, body):
        body += bytes(-len(body) % 32)
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    start, blocks, entries = 32 + 512, b"", b""
    for place, pixels in tiles:
        sides, kind = {"Y": pixels.shape[0], "X": pixels.shape[1]}, 1 if pixels.shape[2] == 1 else 4
        entry = struct.pack("<2siqii6xi", b"DV", kind, start + len(blocks), 0, 0, len(place) + 1)
        for letter, at in (place | {"C": 0}).items():
            entry += struct.pack("<4siifi", letter.encode(), at, sides.get(letter, 1), 0, sides.get(letter, 1))
        header = (struct.pack("<iiq", 0, 0, pixels.nbytes) + entry).ljust(256, b"\0")
        blocks, entries = blocks + segment(b"ZISRAWSUBBLOCK", header + pixels.tobytes()), entries + entry
    xml = b"<ImageDocument><Metadata/></ImageDocument>"
    blocks += (metadata := segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml))
    end = start + len(blocks)
    header = segment(b"ZISRAWFILE", struct.pack("<i48xqq", 1, end, end - len(metadata)).ljust(512, b"\0"))
    Path(path).write_bytes(header + blocks + segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(tiles)) + entries))
