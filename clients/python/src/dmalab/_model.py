"""The antenna's model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dmalab import _arrays
from dmalab._arrays import ComplexArray, FilePath
from dmalab.v1 import data_pb2

_VALUES_PER_CHUNK = 1 << 16
# The matrices of this many configurations take 38 MB at 96 elements.
_CONFIGURATIONS_PER_BATCH = 256


@dataclass(frozen=True, eq=False)
class Model:
    """H = h0 + a (I − Φ gamma)⁻¹ Φ b, with Φ = diag(alpha + (beta − alpha) v).

    The blocks that are not known are None.
    """

    alpha: complex
    beta: complex
    gamma: ComplexArray
    h0: ComplexArray | None = None
    a: ComplexArray | None = None
    b: ComplexArray | None = None
    r0: ComplexArray | None = None

    def predict(self, v: ArrayLike) -> ComplexArray:
        """The channels: (U, F) for one control vector, (K, U, F) for K of them.

        A control vector is M zeros and ones, or a string of them, element 1 first.
        """
        if self.h0 is None or self.a is None or self.b is None:
            raise ValueError("the model lacks h0, a or b, so it cannot predict channels")
        return self._respond(v, self.h0, self.a, self.b)

    def predict_reflections(self, v: ArrayLike) -> ComplexArray:
        """The feed reflections: (F, F) for one control vector, (K, F, F) for K of them."""
        if self.r0 is None or self.b is None:
            raise ValueError("the model lacks r0 or b, so it cannot predict reflections")
        return self._respond(v, self.r0, self.b.T, self.b)

    def save(self, path: FilePath) -> None:
        """Writes a model file."""
        _arrays.save(path, vars(self))

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Reads a model's npz file."""
        with np.load(path) as file:
            if file.get("dmalab_format", 1) > _arrays.FORMAT_VERSION:
                raise ValueError(f"{path} has a newer format: update this package")
            if missing := [key for key in ("alpha", "beta", "gamma") if key not in file]:
                raise ValueError(f"{path} lacks {', '.join(missing)}: check that it is a model file")
            return cls._of_blocks({key: file[key] for key in cls.__dataclass_fields__ if key in file})

    @classmethod
    def _of_blocks(cls, blocks: dict[str, Any]) -> Self:
        loads = [complex(blocks.pop(key).item()) for key in ("alpha", "beta")]
        matrices = {key: block.astype(np.complex128) for key, block in blocks.items()}
        return cls(loads[0], loads[1], **matrices)

    def _respond(
        self, v: ArrayLike, static: ComplexArray, out: ComplexArray, b: ComplexArray
    ) -> ComplexArray:
        elements = len(self.gamma)
        controls = _arrays.bits(v, elements)
        rows = controls.reshape(-1, elements, 1)
        response = np.empty((len(rows), *static.shape), dtype=np.complex128)
        for start in range(0, len(rows), _CONFIGURATIONS_PER_BATCH):
            batch = slice(start, start + _CONFIGURATIONS_PER_BATCH)
            loads = np.where(rows[batch], self.beta, self.alpha)
            response[batch] = static + out @ np.linalg.solve(np.eye(elements) - loads * self.gamma, loads * b)
        return response.reshape(*controls.shape[:-1], *static.shape)


def from_chunks(chunks: Iterable[data_pb2.ModelChunk]) -> Model:
    parts: dict[str, list[ComplexArray]] = {}
    shapes = {}
    for chunk in chunks:
        # A newer daemon may know more blocks.
        if chunk.block in Model.__dataclass_fields__:
            parts.setdefault(chunk.block, []).append(_arrays.complex_values(chunk.values))
            shapes[chunk.block] = (chunk.rows, chunk.columns)
    return Model._of_blocks({key: np.concatenate(parts[key]).reshape(shapes[key]) for key in parts})


def to_chunks(model: Model) -> Iterator[data_pb2.ModelChunk]:
    for key, block in vars(model).items():
        if block is None:
            continue
        rows, columns = np.atleast_2d(block).shape
        values = np.ascontiguousarray(block, dtype=np.complex128).reshape(-1).view(np.float64)
        for start in range(0, len(values), _VALUES_PER_CHUNK):
            piece = values[start : start + _VALUES_PER_CHUNK].tolist()
            yield data_pb2.ModelChunk(block=key, rows=rows, columns=columns, values=piece)
