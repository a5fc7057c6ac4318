"""How long each chain runs."""

import numpy as np

_LEAST_STEPS, _MOST_STEPS = 128, 4096
_VARIANCE_OF_A_CHAIN = 0.25


def steps_wanted(variance_a_step: float) -> float:
    """Enough, if that is not too many, for one chain to know the answer to within half of itself."""
    return float(np.clip(variance_a_step / _VARIANCE_OF_A_CHAIN, _LEAST_STEPS, _MOST_STEPS))
