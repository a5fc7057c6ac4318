"""Choosing the features of a state, and the products of them, that a value function is fitted on."""

from itertools import combinations_with_replacement

import numpy as np

from ...models.base import JumpChain
from ...models.formulas.evaluation import evaluated
from ...models.tracing.reading import events_of
from ..guides.features import feature_sources

_MOST_VALUES = 32
_NEW_SHARE = 1e-6
"""A feature is kept if so much of its variance is beyond the reach of those before it."""


def choose_features(model: JumpChain, states: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """A row for each of the features that are independent in these states; and how many are variables or costs.

    A row has a source, a value and a centre. The feature is the indicator that the source has that value or, if the
    value is NaN, the source less the centre.
    """
    chain = events_of(model)
    values = evaluated(feature_sources(model), states)
    plain = 1 + chain.width + 2 * len(chain.formulas("cost"))
    usable = [source for source in range(1, len(values)) if np.isfinite(values[source]).all()]
    centred_sources = [(source, np.nan, np.round(values[source].mean())) for source in usable]
    labels = [(source, np.unique(values[source])) for source in usable if source <= chain.width]
    indicators = [(source, value, 0.0) for source, seen in labels if len(seen) <= _MOST_VALUES for value in seen]
    kept, basis = [(0, np.nan, 0.0)], np.empty((0, states.shape[1]))
    for source, value, centre in (*centred_sources, *indicators):
        column = values[source] if np.isnan(value) else 1.0 * (values[source] == value)
        centred = column - column.mean()
        new = centred - (basis @ centred) @ basis
        if len(kept) < most and np.ptp(column) > 0.0 and new @ new > _NEW_SHARE * (centred @ centred):
            kept.append((source, value, centre))
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return np.array(kept), sum(np.isnan(value) and source < plain for source, value, _ in kept)


def choose_terms(features: int, plain: int, most: int) -> tuple[np.ndarray, list[int]]:
    """Each feature, the products of the variables and costs, and those of the others; and where each group ends."""

    def neighbours_first(pair: tuple[int, ...]) -> tuple[int, int]:
        return int(pair[1] >= plain), pair[1] - pair[0]

    products = sorted(combinations_with_replacement(range(1, features), 2), key=neighbours_first)
    products = [(a, b) for a, b in products if a < plain or a != b]
    terms = ([(0, b) for b in range(features)] + products)[:most]
    ends = features, features + plain * (plain - 1) // 2, len(terms)
    return np.array(terms), sorted({min(end, len(terms)) for end in ends})
