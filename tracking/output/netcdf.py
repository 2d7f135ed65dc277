"""NetCDF files that carry their format, their study and the versions that made them."""

import json
import re
from collections.abc import Callable, Iterable
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr

from kickers.errors import InputError
from lattices.files.atomic import atomic_path
from lattices.files.decoding import check_readable
from tracking.study.study import FORMAT, Study, check_format

MAX_RESULT_BYTES = 2_000_000_000

_PACKAGES = ("stripline-echo", "xsuite", "xtrack", "cpymad", "numpy", "scipy", "numba")
# HDF5 holds only Unicode, which a file's name need not be. This attribute lists the texts in which
# such bytes are written as in a URL.
_QUOTED = "percent_encoded"
_RAW_BYTES = "\udc80-\udcff"


def write_dataset(dataset: xr.Dataset, study: Study, path: Path) -> None:
    versions = json.dumps({package: version(package) for package in _PACKAGES})
    stamped = dataset.assign_attrs(format=FORMAT, study=study.to_toml(), versions=versions)
    # HDF5 does not survive a disk that fills under it, so the file is written only when whole.
    _with_raw_bytes_quoted(stamped).to_netcdf(content := BytesIO(), engine="h5netcdf")
    with atomic_path(path) as scratch:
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
    return _with_texts_changed(dataset, dataset.attrs.pop(_QUOTED, "").split(), _unquoted)


def _with_raw_bytes_quoted(dataset: xr.Dataset) -> xr.Dataset:
    texts = {name: [value] for name, value in dataset.attrs.items() if isinstance(value, str)}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "OU":
            texts[name] = variable.values.ravel().tolist()
    names = [name for name in texts if _is_raw("".join(texts[name]))]
    if not names:
        return dataset
    return _with_texts_changed(dataset, names, _quoted).assign_attrs({_QUOTED: " ".join(names)})


def _with_texts_changed(
    dataset: xr.Dataset, names: Iterable[str], change: Callable[[str], str]
) -> xr.Dataset:
    for name in names:
        if name in dataset.variables:
            texts = np.vectorize(change, otypes=[object])(dataset[name].values)
            dataset = dataset.assign({name: (dataset[name].dims, texts)})
        else:
            dataset = dataset.assign_attrs({name: change(dataset.attrs[name])})
    return dataset


def _is_raw(text: str) -> bool:
    return bool(re.search(f"[{_RAW_BYTES}]", text))


def _quoted(text: str) -> str:
    return re.sub(f"[%{_RAW_BYTES}]", lambda found: quote(found[0], errors="surrogateescape"), text)


def _unquoted(text: str) -> str:
    return unquote(text, errors="surrogateescape")
