"""A GeoTIFF of heights, placed by the tags of the OGC's standard and of GDAL."""

import io
import logging
import re
from typing import Any

import numpy as np

from acquisition.formats.surveys.survey import HeightSurvey, SurveyOptions, check_size
from acquisition.formats.units import si_factor
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113
_MODEL_TYPE, _RASTER_TYPE, _LINEAR_UNIT, _VERTICAL_UNIT = 1024, 1025, 3076, 4099
_GEOGRAPHIC = _PIXEL_IS_POINT = 2
_EPSG_UNITS = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 1025: 1e-3, 1033: 1e-2, 9036: 1e3}


def read_geotiff(data: bytes, options: SurveyOptions) -> HeightSurvey:
    import tifffile

    # It complains of a no-data value that it cannot cast, which is read here from the tag itself.
    logging.getLogger("tifffile").setLevel(logging.ERROR)
    try:
        with tifffile.TiffFile(io.BytesIO(data)) as file:
            page = file.pages.first
            check_size(page.size)
            check_size(int(np.prod(page.chunks, dtype=object)))
            if page.ndim != 2:
                raise InputError("It is a picture, or has several bands. Export the heights alone.")
            tags = {tag.code: tag.value for tag in page.tags.values()}
            return _survey(_pixels(page, data), tags, options)
    except InputError:
        raise
    except Exception:  # the library names no error of its own for most kinds of damage
        raise InputError("It is damaged or cut off. Export it again.") from None


def _pixels(page: Any, data: bytes) -> np.ndarray:
    try:
        return np.asarray(page.asarray())
    except (ValueError, ImportError):  # LZW and the float predictor need a codec that OpenCV has
        import cv2

        cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)  # it knows no GeoTIFF tag
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
        return np.asarray(pixels).reshape(page.shape)


def _survey(pixels: np.ndarray, tags: dict[int, Any], options: SurveyOptions) -> HeightSurvey:
    entries = np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4))[1:]
    keys = {int(key): int(value) for key, place, _, value in entries if place == 0}
    if keys.get(_MODEL_TYPE) == _GEOGRAPHIC and not options.xy_unit:
        raise InputError("It is placed in degrees. Export it in the tank's own metres.")
    items = dict(re.findall(r'role="(\w+)"[^>]*>([^<]*)<', tags.get(_GDAL_METADATA, "")))
    with np.errstate(over="ignore", invalid="ignore"):
        mark = float(tags.get(_GDAL_NO_DATA, "nan").replace(",", "."))
        missing = pixels == (pixels.dtype.type(mark) if pixels.dtype.kind == "f" else mark)
        z = np.where(missing, np.nan, pixels.astype(float))
        z = z * float(items.get("scale", 1)) + float(items.get("offset", 0))
    unit = options.unit or _unit(items.get("unittype") or keys.get(_VERTICAL_UNIT))
    xy_unit = options.xy_unit or _unit(keys.get(_LINEAR_UNIT))
    centres = _centres(tags, pixels.shape, keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT)
    label = items.get("description", "")
    if centres is None:
        return HeightSurvey(None, None, z[::-1], unit=unit, label=label)
    return HeightSurvey(*centres, z, (xy_unit, xy_unit), unit, label=label)


def _unit(stated: str | int | None) -> float | None:
    if not stated:
        return None
    size = si_factor(stated, "length") if isinstance(stated, str) else _EPSG_UNITS.get(stated)
    if size is None:
        raise InputError(f"Its unit {str(stated)[:40]} is not known. State `unit` and `xy_unit`.")
    return size


def _centres(
    tags: dict[int, Any], shape: tuple[int, ...], is_point: bool
) -> tuple[Floats, Floats] | None:
    rows, columns = (np.arange(count) + (0.0 if is_point else 0.5) for count in shape)
    if matrix := tags.get(_TRANSFORMATION):
        if matrix[1] or matrix[4]:
            raise InputError("Its grid is rotated. Export it along the tank's sides.")
        return matrix[3] + matrix[0] * columns, matrix[7] + matrix[5] * rows
    if _TIE_POINTS not in tags:
        return None
    if _PIXEL_SCALE not in tags:
        raise InputError("It is placed by control points. Export it along the tank's sides.")
    (column, row, _, x, y, _), (dx, dy) = tags[_TIE_POINTS][:6], tags[_PIXEL_SCALE][:2]
    return x + dx * (columns - column), y - dy * (rows - row)
