"""HDF5 is not thread-safe, so every call into netCDF4 is made under this one lock."""

import threading

NETCDF_LOCK = threading.RLock()
