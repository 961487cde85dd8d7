"""TIFF: one frame or a stack, of whole or floating-point numbers.

ImageJ's and OME's descriptions give the step between frames.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from acquisition.formats.depth.clock import FrameClock, doubting
from acquisition.formats.depth.facts import Facts, Groups, as_groups
from acquisition.formats.depth.stack import (
    SAVE_AS_IMAGES,
    ColourImageError,
    Stack,
    check_frame,
    check_loaded,
    decoding,
)
from acquisition.formats.files import check_frame_count
from assimilation.errors import InputError

MAX_PAGES = 200_000
_ORIENTATION = 274
_PALETTE = 3
_PLAIN_CODECS, _PLAIN_PREDICTORS = (1, 8, 32946), (1, 2)  # none or Deflate; none or differences
_OME = {"TimeIncrement": "dt", "TimeIncrementUnit": "dt/units"}
_IMAGEJ = {"finterval": "dt", "tunit": "dt/units", "vunit": "units", "fps": "fps"}

logging.getLogger("tifffile").disabled = True  # its remarks on damage are made here, once


@contextmanager
def open_tiff(path: Path, topic: str | None) -> Iterator[Stack]:
    with ExitStack() as files:
        with decoding(path):
            stack = _stack(path, files.enter_context(tifffile.TiffFile(path)))
        yield stack


def _stack(path: Path, file: Any) -> Stack:
    pages = [page for page in islice(file.pages, MAX_PAGES + 1) if not page.is_reduced]
    if len(pages) > MAX_PAGES:
        raise InputError(f"{path} is over the limit of {MAX_PAGES:,} pages. Split it.")
    first = pages[0]
    shape, planes = (first.imagelength, first.imagewidth), first.samplesperpixel
    # tifffile itself stores three or four frames as the planes of a colour image.
    if (
        planes > 1 and not (first.is_shaped and first.axes == "SYX")
    ) or first.photometric == _PALETTE:
        raise ColourImageError(path)
    check_frame(path, shape, first.dtype)
    _check_pages(path, file, pages)
    count = len(pages) * planes
    is_one_block = len(pages) == 1 and (file.is_imagej or file.is_shaped) and first.is_contiguous
    if is_one_block and file.series[0].size > first.size:  # as ImageJ saves over 4 GB
        count = file.series[0].size // (shape[0] * shape[1])
    check_frame_count(count, path)
    turn = first.tags.valueof(_ORIENTATION, 1)

    def read(index: int) -> NDArray[Any]:
        with decoding(path):
            if count > len(pages) * planes:
                file.filehandle.seek(first.dataoffsets[0] + index * first.nbytes)
                values = file.filehandle.read_array(file.byteorder + first.dtype.char, first.size)
            else:
                values = _decode(path, pages[index // planes], turn)
            return _upright(values.reshape(-1, *shape)[index % planes], turn)

    facts = Facts(str(path), "", _description(file))
    upright = shape[::-1] if turn in range(5, 9) else shape
    clock = facts.clock(count) if count > 1 else FrameClock()
    if file.is_imagej and clock.step and "finterval" not in file.imagej_metadata:
        doubt = f"{1 / clock.step:g} frames a second, as ImageJ plays them"
        clock = replace(clock, assumed=doubting(doubt))
    return Stack(count, upright, first.dtype, read, facts.unit(first.dtype.kind == "f"), clock)


def _check_pages(path: Path, file: Any, pages: list[Any]) -> None:
    for number, page in enumerate(pages, start=1):
        check_loaded(path, max(*page.databytecounts, page.nbytes), SAVE_AS_IMAGES)
        check_loaded(path, page.tilewidth * page.tilelength * page.tiledepth * 8, SAVE_AS_IMAGES)
        if (page.shape, page.dtype) != (pages[0].shape, pages[0].dtype):
            raise InputError(f"{path} changes its kind of image at page {number}. Split it there.")
        if page.dataoffsets[-1] + page.databytecounts[-1] > file.filehandle.size:
            raise EOFError
    file.filehandle.seek(file.pages.next_page_offset)
    if any(file.filehandle.read(file.tiff.offsetsize)):  # a further page, which is not there
        raise EOFError
    if len(pages) > 1 and (file.is_imagej or file.is_ome):
        sizes = dict(zip(file.series[0].axes, file.series[0].shape, strict=True))
        # With no axis of time, a writer calls its frames channels.
        if sizes.get("C", 1) > 1 and sizes.get("T", 1) * sizes.get("Z", 1) > 1:
            raise InputError(f"{path} has {sizes['C']} channels. Save the depth channel alone.")


def _decode(path: Path, page: Any, turn: int) -> NDArray[Any]:
    """As stored. Pillow has the codecs that tifffile lacks, such as LZW, but turns the image."""
    if page.compression in _PLAIN_CODECS and page.predictor in _PLAIN_PREDICTORS:
        return np.asarray(page.asarray(maxworkers=1))
    from PIL import Image, UnidentifiedImageError

    try:
        with Image.open(path, formats=("TIFF",)) as image:
            image.seek(page.index)
            values = np.asarray(image).astype(page.dtype)
    except UnidentifiedImageError:
        raise InputError(f"{path} is compressed in a way that is not read. Use Deflate.") from None
    return _upright(values, {6: 8, 8: 6}.get(turn, turn))


def _upright(values: NDArray[Any], orientation: int) -> NDArray[Any]:
    values = values.T if orientation in range(5, 9) else values
    values = values[::-1] if orientation in (3, 4, 7, 8) else values
    return values[:, ::-1] if orientation in (2, 3, 6, 7) else values


def _description(file: Any) -> Groups:
    """What the description states, under the names that the other formats use."""
    stated: dict[str, Any] = {}
    if file.is_imagej:
        about = file.imagej_metadata
        stated = {name: about[key] for key, name in _IMAGEJ.items() if key in about}
        if stated.get("units") == "Gray Value":
            del stated["units"]
    elif file.is_ome:
        for key, value in re.findall(r'\b(TimeIncrement(?:Unit)?)="([^"]*)"', file.ome_metadata):
            stated[_OME[key]] = value if key.endswith("Unit") else float(value)
    elif file.is_shaped:
        stated = {key: value for key, value in file.shaped_metadata[0].items() if key != "shape"}
    else:
        stated = {"description": file.pages.first.description}
    if "dt" in stated and not file.is_shaped:
        stated.pop("fps", None)  # which is then only the speed of playing
        stated.setdefault("dt/units", "s")
    return as_groups(stated)
