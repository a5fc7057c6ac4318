"""Choosing sort = "auto" by a race: the sort with the least product of variance and cost wins.

The variances are measured on randomizations of the pilot's own. The costs are fixed estimates, so that the choice
does not depend on the clock. The race has fewer chains than a large cell, so its last sorts run again with fewer
still, to show how each one's variance falls.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.base import JumpChain, declares, key_methods
from ...models.graph import state_length
from ..engines.method import Method
from ..errors import MethodError
from ..job import Job
from ..sorts import BY_KEYS, SORTS
from .key_fit import LEAST_PATHS
from .memo import Pilots

Trial = Callable[[np.uint64], tuple[int, np.ndarray]]
"""From a seed to a randomization's work and what it estimates."""
TrialOf = Callable[[Job[Any]], Trial]

FIRST_AUTO = "fitted-keys"
"""What "auto" means in a stored cell whose facts name no choice. Its rows go by the name "auto"."""

_ON_THE_STATE = [name for name, sort in SORTS.items() if sort.order and sort.on_state and not sort.fitted]
_MOST_AXES = 8
_HEATS = ((12, 2.2), (24, 1.5), (64, 1.0))
"""The randomizations so far, and how far a sort's logarithmic loss may then lie behind the best."""
_MOST_STEPS_IN_TURN = 3e4
"""A step of few chains is dear for each, so a model with long paths gets fewer heats."""
_FIRST_K, _RACE_STEPS, _MOST_DOUBLINGS, _SLOPE_DOUBLINGS = 7, 2**18, 3, 4
_STEPS_TO_SPARE, _USUAL_REPLICATIONS = 2**24, 32
"""A race is not run if it takes more than a second's steps of a small model, and more than `estimate` itself does."""
_SMALL_RUNS, _TRUST_IN_SLOPES = 200, 0.85
_NANOSECONDS_A_UNIFORM, _NANOSECONDS_A_JUMP = 8.0, 20.0
_ROUNDING = 1e-12


def choose_sort(job: Job[Any], trial_of: TrialOf, can_fit: bool, pilots: Pilots) -> str:
    """The name of the sort for this job."""
    names = _candidates(job, can_fit)
    if len(names) == 1:
        return names[0]
    if job.debug or not job.method.family.random:  # Too slow to race, or without a variance.
        return FIRST_AUTO if can_fit else names[0]
    steps = pilots.run(_steps_per_chain, replace(job, k=_FIRST_K, chosen_sort=names[0]), trial_of=trial_of)
    affordable = max(int(np.log2(_RACE_STEPS / (steps + 1.0))), _FIRST_K)
    k = int(np.clip(affordable, job.k - _MOST_DOUBLINGS, job.k))
    first_heat, _ = _HEATS[0]
    race_paths = first_heat * len(names) * 2**k + LEAST_PATHS * any(SORTS.get(name, BY_KEYS).fitted for name in names)
    if race_paths * steps > _STEPS_TO_SPARE and race_paths > _USUAL_REPLICATIONS * job.method.chains:
        return names[0]
    heats = 1 + sum(count * steps <= _MOST_STEPS_IN_TURN for count, _ in _HEATS[1:])
    logs = pilots.run(_race, replace(job, k=k), names, heats, trial_of=trial_of)
    if job.k > k >= _FIRST_K + _SLOPE_DOUBLINGS and len(logs) > 1:
        smaller = pilots.run(_log_variances, replace(job, k=k - _SLOPE_DOUBLINGS), list(logs), trial_of=trial_of)
        further = _TRUST_IN_SLOPES * (job.k - k) / _SLOPE_DOUBLINGS
        logs = {name: log + further * (log - smaller[name]) for name, log in logs.items()}
    losses = _losses(job, logs)
    return min(losses, key=losses.__getitem__)


def _candidates(job: Job[Any], can_fit: bool) -> list[str]:
    """The model's keys first. The table moves the chains of a state together, which the sorts on the state undo."""
    model, names = job.model, list(key_methods(job.model))
    length, jumps = state_length(model), isinstance(model, JumpChain)
    if can_fit and (jumps or length > 1):
        names += ["fitted-value"] if jumps else ["fitted-value", "fitted-keys"]
    if (jumps and not job.compiled) or length > _MOST_AXES:
        return names
    if length == 1:
        return [*names, "batch"] if declares(model, "key") or declares(model, "score") else names
    return [*names, *_ON_THE_STATE]


def _steps_per_chain(job: Job[Any], trial_of: TrialOf) -> float:
    work, _ = trial_of(job)(job.seeds(role="sort pilot")[0])
    return work / job.method.chains


class _Field:
    """The sorts in a race, and their estimates so far."""

    def __init__(self, job: Job[Any], names: list[str], trial_of: TrialOf) -> None:
        self._job, self._trials = job, {}
        for name in names:
            try:
                self._trials[name] = trial_of(replace(job, chosen_sort=name))
            except MethodError:  # It does not go with these points, or cannot be fitted.
                if name == names[0]:
                    raise
        self._estimates: dict[str, list[np.ndarray]] = {name: [] for name in self._trials}

    def keep(self, names: list[str]) -> None:
        self._estimates = {name: self._estimates[name] for name in names}

    def log_variances(self, count: int) -> dict[str, float]:
        """After so many randomizations, as a mean over all that is estimated and that every sort has seen."""
        for name, found in self._estimates.items():
            seeds = self._job.seeds(role="sort pilot", k=self._job.k, sort=name)
            found += [self._trials[name](seeds[index])[1] for index in range(len(found), count)]
        estimates = np.array(list(self._estimates.values()))
        sizes = np.abs(estimates).max(axis=1, keepdims=True)
        seen = (np.isfinite(sizes) & (sizes > 0.0)).all(axis=(0, 1))
        if not seen.any():
            return dict.fromkeys(self._estimates, 0.0)
        scaled = estimates[..., seen] / sizes[..., seen].max(axis=0)
        logs = np.log(scaled.var(axis=1) + _ROUNDING**2).mean(axis=1)
        return dict(zip(self._estimates, logs.tolist(), strict=True))


def _race(job: Job[Any], names: list[str], heats: int, trial_of: TrialOf) -> dict[str, float]:
    """The logarithms of the variances, for the sorts that stay near the best."""
    field, logs = _Field(job, names, trial_of), {}
    for count, allowance in _HEATS[:heats]:
        logs = field.log_variances(count)
        losses = _losses(job, logs)
        logs = {name: log for name, log in logs.items() if losses[name] <= min(losses.values()) + allowance}
        if len(logs) == 1:
            break
        field.keep(list(logs))
    return logs


def _log_variances(job: Job[Any], names: list[str], trial_of: TrialOf) -> dict[str, float]:
    return _Field(job, names, trial_of).log_variances(_SMALL_RUNS)


def _losses(job: Job[Any], log_variances: dict[str, float]) -> dict[str, float]:
    """The logarithms of variance × cost."""
    return {name: log + np.log(_cost(job, name)) for name, log in log_variances.items()}


def _cost(job: Job[Any], name: str) -> float:
    """Roughly, the nanoseconds for a chain and a step."""
    model, sort = job.model, Method(job.point_set, job.k, name).ordering()
    if isinstance(model, JumpChain):
        step = _NANOSECONDS_A_JUMP
    else:
        step = _NANOSECONDS_A_UNIFORM * getattr(model, "uniforms_per_step", 1)
    return step + sort.cost * (max(state_length(model) / 2.0, 1.0) if sort.on_state else 1.0)
