"""Result files: CF NetCDF-4, written as a run goes."""

from app.results.reading import open_result, stored_setup
from app.results.writer import ResultWriter

__all__ = ["ResultWriter", "open_result", "stored_setup"]
