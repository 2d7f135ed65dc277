"""NetCDF files that carry their format, their study and the versions that made them."""

import json
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import xarray as xr

from kickers.errors import InputError
from lattices.files.atomic import atomic_path
from lattices.files.decoding import check_readable
from tracking.study.study import FORMAT, Study, check_format

MAX_RESULT_BYTES = 2_000_000_000

_PACKAGES = ("stripline-echo", "xsuite", "xtrack", "cpymad", "numpy", "scipy", "numba")


def write_dataset(dataset: xr.Dataset, study: Study, path: Path, overwrite: bool = False) -> None:
    versions = json.dumps({package: version(package) for package in _PACKAGES})
    stamped = dataset.assign_attrs(format=FORMAT, study=study.to_toml(), versions=versions)
    # Built in memory, because HDF5 does not survive a disk that fills under it.
    content = BytesIO()
    stamped.to_netcdf(content, engine="h5netcdf")
    with atomic_path(path, overwrite) as scratch:
        scratch.write_bytes(content.getbuffer())


def read_dataset(path: Path) -> xr.Dataset:
    """The whole file in memory, once its format is known to be one that this version reads."""
    check_readable(path, MAX_RESULT_BYTES)
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
        check_format(dataset.attrs["format"])
    except InputError as error:
        raise InputError(error.cause, error.key, str(path)) from None
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError("is damaged, or is no result of stripline.", source=str(path)) from None
    return dataset
