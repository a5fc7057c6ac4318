"""The features of a state that a value function is fitted on.

They come from the model itself: its variables, its costs, the guards and rates of its events, and, for a variable that
takes few values and may be a mere label, an indicator of each value.
"""

import numpy as np

from ...models.base import JumpChain
from ...models.formulas.formula import ONE, Formula, equal, variable
from ...models.tracing.reading import events_of

_MOST_SOURCES = 400


def feature_sources(model: JumpChain) -> list[Formula]:
    chain = events_of(model)
    rates = [event.rate for event in chain.events()]
    guards = [rate.operands[0] for rate in rates if rate.operation == "select"]
    variables = map(variable, range(chain.width))
    return [ONE, *variables, *chain.formulas("final_cost"), *chain.formulas("cost"), *guards, *rates][:_MOST_SOURCES]


def features_of(model: JumpChain, described: np.ndarray) -> list[Formula]:
    """The formulas of the features that a pilot run has described."""
    sources = feature_sources(model)
    return [
        sources[int(source)] - centre if np.isnan(value) else equal(sources[int(source)], value)
        for source, value, centre in described
    ]
