"""A result as a table, a picture or a movie. Any thread may call these."""

from app.export.exporting import ExportOptions, export_result
from app.export.movie import write_movie
from app.export.spreadsheet import write_table

__all__ = ["ExportOptions", "export_result", "write_movie", "write_table"]
