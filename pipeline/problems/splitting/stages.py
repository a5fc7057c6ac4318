"""One randomization of multilevel splitting: its stages, and the resampling between them."""

import numpy as np

from ...engines.sums import StageEnd, StageRuns
from ...schemes.resampling import roulette, systematic_copies
from ...streams import next_seed
from .records import SplittingColumns, SplittingOptions, SplittingSetup


def split(
    runs: StageRuns, options: SplittingOptions, setup: SplittingSetup, seed: np.uint64
) -> SplittingColumns[np.ndarray]:
    """Run the stages in turn.

    A survivor's expected number of copies, times a copy's weight, is its own weight. So the estimate is unbiased
    whatever the number of survivors. A chain that is already past the next level passes that stage in no steps.
    """
    rng = np.random.default_rng(seed)
    chains = runs.method.chains
    thresholds = np.array([*setup.levels, np.inf])
    time, reached, work = np.zeros(1), np.zeros(len(thresholds)), np.zeros(len(thresholds))
    states, copies = None, np.array([chains])
    weight = 1.0 / chains
    for number, level in enumerate(thresholds):
        floors = roulette(thresholds[:number], reached[:number]) if options.roulette else ()
        stage = runs.stage(states, copies, next_seed(rng), StageEnd(level, *floors))
        survivors = stage.weights.sum()
        time += weight * stage.time
        reached[number] = weight * survivors
        work[number] = stage.work
        if survivors == 0.0 or number == len(setup.levels):
            break
        count = chains
        if setup.factors:
            count = float(np.clip(setup.factors[number] * survivors, 1.0, options.population_cap * chains))
        if options.policy == "random-assignment":
            copies = rng.multinomial(chains, stage.weights / survivors)
        else:
            copies = systematic_copies(stage.weights, count, rng.random())
        states = stage.states
        weight = reached[number] / count
    return SplittingColumns(time, reached, work)
