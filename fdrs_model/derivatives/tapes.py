"""A layer as two pure functions, for JAX, which can carry nothing but arrays between them."""

import hashlib
from typing import Any

import numpy as np

from fdrs_model.derivatives.layer import Layer, Tape

MOST_KEPT = 8  # forward passes; the way back solves an older one again


class Tapes:
    def __init__(self, layer: Layer) -> None:
        self._layer, self._kept = layer, dict[bytes, Tape]()

    def _key(self, options: dict[str, Any], arrays: list[Any]) -> bytes:
        digest = hashlib.blake2b(repr((options, [(a.shape, a.dtype) for a in arrays])).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.digest()

    def forward(self, options: dict[str, Any], arrays: list[Any]) -> list[Any]:
        points, tape = self._layer.forward(arrays, **options)
        older = list(self._kept.items())[1 - MOST_KEPT :]
        self._kept = dict([*older, (self._key(options, arrays), tape)])
        return points

    def backward(self, options: dict[str, Any], wanted: tuple[bool, ...], arrays: list[Any]) -> Any:
        """`arrays` are the arguments, each with all axes of the batch, and then the gradients."""
        values, gradients = arrays[: len(wanted)], arrays[len(wanted) :]
        tape = (
            self._kept.get(self._key(options, values)) or self._layer.forward(values, **options)[1]
        )
        pairs = zip(self._layer.backward(tape, gradients, list(wanted)), values, strict=True)
        return [
            np.zeros_like(like) if own is None else own.reshape(like.shape) for own, like in pairs
        ]
