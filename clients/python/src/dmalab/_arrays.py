"""Between messages and NumPy arrays."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmalab.v1 import data_pb2

FORMAT_VERSION = 1

ComplexArray = NDArray[np.complex128]
Bits = NDArray[np.uint8]
FilePath = str | os.PathLike[str]


def complex_values(interleaved: Sequence[float]) -> ComplexArray:
    return np.array(interleaved, dtype=np.float64).view(np.complex128)


def matrix(message: data_pb2.Matrix) -> ComplexArray:
    return complex_values(message.values).reshape(message.rows, message.columns)


def bits(controls: ArrayLike, elements: int) -> Bits:
    """Control vectors along the last axis, from strings of 0 and 1 or from numbers."""
    values = np.asarray(controls)
    if values.dtype.kind == "U":
        # Shorter strings are padded with code 0, which fails the check below.
        codes = np.ascontiguousarray(values).reshape(-1).view(np.uint32)
        values = codes.reshape(*values.shape, -1).astype(np.int64) - ord("0")
    if values.shape[-1:] != (elements,):
        raise ValueError(
            f"the control vectors have shape {values.shape}: the last axis must be {elements} long"
        )
    if not np.isin(values, (0, 1)).all():
        raise ValueError(f"a control vector must be {elements} values that are each 0 or 1")
    return values.astype(np.uint8)


def save(path: FilePath, arrays: dict[str, Any]) -> None:
    """Writes an npz file under exactly this name, without the values that are None."""
    present = {key: value for key, value in arrays.items() if value is not None}
    with open(path, "wb") as file:
        np.savez(file, dmalab_format=FORMAT_VERSION, **present)
