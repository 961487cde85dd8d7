"""Tables of numbers over time, as people, loggers and spreadsheets save them."""

from acquisition.tables.series import read_series

__all__ = ["read_series"]
