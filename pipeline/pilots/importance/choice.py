"""The pilot runs that choose among the methods."""

from dataclasses import replace
from typing import Any

from ....models.query import Query
from ...errors import MethodError
from ...guides.importance.by_states import importance_by_states
from ...job import Job
from ...schemes.attempts import AttemptSetup
from .search import try_projections
from .trials import DOUBTFUL_VARIANCE, FAIR_VARIANCE, SAFE_ERRORS, ImportanceChoice, best_of, may_drift, sized, try_out

_FEW_K = 4
_COMMON = 0.05
"""An event with this probability needs no more than plain simulation."""


def choose(job: Job[Any], query: Query, wanted: str) -> ImportanceChoice:
    """The method that is wanted or, for "auto", one that gets a small error for little work."""
    few = replace(job, k=_FEW_K)
    solved = importance_by_states(query, None) if wanted != "plain" else None
    if solved and solved.sure:
        # Without a horizon, a tilt also keeps chains out of closed classes, in which they would never stop.
        common = wanted == "auto" and solved.importance.chance > _COMMON and query.is_timed
        setup = AttemptSetup(by_states=not common, tilted=not common and wanted != "splitting")
        choice = try_out(few, query, setup).choice
        choice = replace(choice, expected=solved.importance.chance, sure=wanted != "splitting")
        if common or not may_drift(query, choice.steps):
            return choice
        return _for_long_paths(sized(job, choice.steps), query, choice)
    steps = try_out(few, query, AttemptSetup()).choice.steps
    job = sized(job, steps)
    plain = try_out(job, query, AttemptSetup())
    if wanted == "plain" or (wanted == "auto" and plain.mean > _COMMON):
        return plain.choice
    trials = try_projections(job, query, steps)
    # Near the rim of the solved states the importance is too low, so a short trial flatters this method.
    if solved and (not trials or best_of(trials).variance > FAIR_VARIANCE):
        trials.append(try_out(job, query, AttemptSetup(by_states=True, tilted=True)))
    if not trials and wanted != "auto":
        raise MethodError(
            f"The pilot runs found no way to the target of {query.name}. Check target(state) and the "
            "horizon, or give a score(state) that rises towards the target in small steps."
        )
    at_least = max(trial.mean - SAFE_ERRORS * trial.error for trial in (*trials, plain))
    choice = replace(best_of([*trials, plain] if wanted == "auto" else trials).choice, at_least=max(at_least, 0.0))
    return replace(choice, setup=replace(choice.setup, tilted=False)) if wanted == "splitting" else choice


def _for_long_paths(job: Job[Any], query: Query, choice: ImportanceChoice) -> ImportanceChoice:
    """Solved states give an all but exact importance only if it changes little within a slice. A trial shows that."""
    coarse = try_out(job, query, choice.setup)
    if coarse.variance <= FAIR_VARIANCE or not choice.expected:
        return choice
    solved = importance_by_states(query, choice.steps)
    if solved is None:
        return replace(choice, sure=False)
    fine = try_out(job, query, replace(choice.setup, steps=choice.steps))
    best = best_of([fine, coarse])
    is_sure = choice.sure and best.variance <= DOUBTFUL_VARIANCE
    return replace(best.choice, expected=solved.importance.chance, sure=is_sure)
