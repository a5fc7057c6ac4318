"""Points for chains that are moved from Python."""

import numpy as np

from ..points.family import BLOCK, FILL, PICKED, RANDOMIZE
from ..streams import word
from .method import Method


class Draws:
    """One randomization's points for up to `room` chains. `steps` bounds the length of a path, if anything does."""

    def __init__(self, method: Method, seed: np.uint64, room: int, uniforms: int, steps: int | None) -> None:
        self._key, self._room, self._uniforms, self._classical = seed, room, uniforms, method.family.classical
        self._points = method.points(room, uniforms, 0, steps)
        self.count = 0

    def __call__(self, origins: np.ndarray) -> np.ndarray:
        """The next points, a column for each chain. Under a classical set, each has that of its first place."""
        points, size = self._points, len(origins)
        stream, reach = np.uint64(word(self._key, self.count)), self._room if self._classical else size
        RANDOMIZE.call(points.randomize, (points.constants, points.state, stream, self.count, reach))
        self.count += 1
        picks, uniforms = origins.astype(np.uint32), np.empty((self._uniforms, size))
        for start in range(0, size, BLOCK):
            count, first = min(BLOCK, size - start), PICKED if self._classical else start
            FILL.call(points.fill, (points.state, first, picks[start:], count, points.block))
            uniforms[:, start : start + count] = points.block[:, :count]
        return uniforms
