"""A survey from a file's bytes, recognised by their content."""

from functools import lru_cache

from acquisition.formats import netcdf
from acquisition.formats.surveys import geotiff, surfer
from acquisition.formats.surveys.esri import is_esri, read_esri
from acquisition.formats.surveys.netcdf import read_netcdf
from acquisition.formats.surveys.points import read_points
from acquisition.formats.surveys.survey import HeightSurvey, SurveyOptions
from acquisition.formats.tables import workbook
from acquisition.formats.text import is_text, read_text
from assimilation.errors import InputError


# A setup is read again at each change of a key, and a survey takes longer than all the rest.
@lru_cache(maxsize=2)
def read_survey(data: bytes, name: str, usual_name: str, options: SurveyOptions) -> HeightSurvey:
    is_plain = is_text(data[:512]) and not data.startswith(netcdf.SIGNATURES)
    text = read_text(data, name) if is_plain else ""
    try:
        if is_esri(text[:512]):
            return read_esri(text)
        if text.startswith(surfer.SIGNATURE):
            return surfer.read_surfer(text)
        if data.startswith(netcdf.SIGNATURES):
            return read_netcdf(data, usual_name, options)
        if data.startswith(geotiff.SIGNATURES):
            return geotiff.read_geotiff(data, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if is_plain or data.startswith(workbook.SIGNATURES):
        return read_points(data, name, options)
    raise InputError(
        f"{name} is in no format for heights. Give XYZ, a profile, ESRI ASCII, GeoTIFF or NetCDF."
    )
