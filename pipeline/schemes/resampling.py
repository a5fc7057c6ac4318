"""How many copies of a chain go on: resampling between splitting stages, and Russian roulette within them."""

import numpy as np


def systematic_copies(weights: np.ndarray, count: float, uniform: float) -> np.ndarray:
    """Systematic resampling: each survivor gets its due share of `count` copies, rounded down or up at random."""
    due = weights.cumsum()
    so_far = np.zeros(len(due) + 1, np.int64)
    so_far[1:] = due / due[-1] * count + uniform  # Stored as integers, and so rounded down.
    return so_far[1:] - so_far[:-1]


def roulette(levels: np.ndarray, reached: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The floors for a stage that begins at the last of these levels, and the weight below each.

    A chain that has fallen to a level r times as likely as the stage's own has about 1 / r of its former chance.
    Work × variance is least if such chains weigh √r. A floor is set each time that this weight has doubled.
    """
    floors, weights = [], [1.0]
    for level, probability in zip(levels[::-1], reached[::-1], strict=True):
        if (weight := np.sqrt(probability / reached[-1])) >= 2.0 * weights[-1]:
            floors.append(level)
            weights.append(weight)
    return np.array(floors, dtype=float), np.array(weights[1:])
