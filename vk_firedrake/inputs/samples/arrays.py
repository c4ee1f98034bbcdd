"""NumPy's .npy files."""

from __future__ import annotations

import io
import warnings

import numpy as np

from ...errors import InputError
from .columns import chosen_columns
from .matrices import check_not_table, place_matrix
from .scan import Scan, check_cells
from .source import Source

_WAY_OUT = "Write it with numpy.save(name, numpy.column_stack([x, y, z]))."


def read_array(source: Source, data: bytes) -> Scan:
    """Return the samples in an array of x, y and z, or in a matrix of heights."""
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception:  # A damaged header raises anything from SyntaxError to MemoryError.
        raise InputError(f"{source} is cut off, holds Python objects or is not a .npy file. {_WAY_OUT}") from None
    if array.dtype.names:
        array = _fields(source, array)
    elif array.dtype.kind not in "fiu":
        raise InputError(f"{source} holds {array.dtype} values, not real numbers. {_WAY_OUT}")
    elif "columns" in source.options and array.ndim > 1:
        check_cells(source, array.shape[-1])
        array = array[..., chosen_columns(source, [""] * array.shape[-1])]
    elif array.ndim == 2 and source.extent:
        check_not_table(source, array)
        return place_matrix(source, array)
    elif array.ndim not in (2, 3) or 3 not in (array.shape[0], array.shape[-1]):
        raise InputError(
            f"{source} has shape {array.shape}, not three columns x, y and z. For a matrix of heights, write "
            f"{source.hint(extent='x0,x1,y0,y1')}; for a table, {source.hint(columns='1,2,3')}."
        )
    elif array.ndim == 3 and array.shape[0] == array.shape[-1]:
        raise InputError(f"{source} has shape {array.shape}, so x, y, z could be on either axis. {_WAY_OUT}")
    elif array.shape[-1] != 3:
        array = np.moveaxis(array, 0, -1)
    rows = array.reshape(-1, 3).astype(float)
    return Scan(source, rows, np.arange(len(rows)), line_name="row")


def _fields(source: Source, array: np.ndarray) -> np.ndarray:
    names = list(array.dtype.names or ())
    if "columns" in source.options:
        names = [names[i] for i in chosen_columns(source, names)]
    else:
        plain = {name.strip().lower(): name for name in names}
        names = [plain[axis] for axis in "xyz" if axis in plain]
    if len(names) != 3 or any(array.dtype[name].kind not in "fiu" for name in names):
        raise InputError(f"{source} needs numeric fields x, y and z, but has {array.dtype}. {_WAY_OUT}")
    return np.stack([array[name] for name in names], axis=-1)
