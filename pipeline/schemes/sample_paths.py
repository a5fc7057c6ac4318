"""A few independent paths, to look at."""

from dataclasses import replace

import numpy as np

from ...models.query import Query, costs_query
from ..engines import stepper_for
from ..engines.method import Method
from ..engines.population import Until
from ..engines.stepper import Record, Steering


def sample_paths(query: Query, method: Method, seed: np.uint64, count: int, times: np.ndarray) -> np.ndarray:
    """The states by path, time and variable. The times rise. A path that has stopped keeps its state."""
    if query.leaps:
        steps = np.searchsorted(query.leaps.leap_ends(times.tolist()), times)
        query, times = costs_query(query.leaps.recurrence(tuple(times.tolist()), is_course=False)), steps
    stepper = stepper_for(replace(query, horizon=float(times[-1])), method, Steering(), Record(origins=True))
    stepper.begin(seed, count)
    chains, states = stepper.initial(count), []
    for time in times:
        chains = stepper.advance_in_order(chains, Until(time))
        states.append(chains[: stepper.rows.width])
    return np.transpose(states, (2, 0, 1))
