"""The pilot runs of a mean."""

from dataclasses import dataclass, replace

import numpy as np

from ....models.uniformization import schedule
from ...engines import engine_for
from ...engines.protocol import Engine, Purpose
from ...guides.fitted_key import fit_key
from ...guides.survey import TOLERATED_TRAP, Outlook, survey_of
from ...sorts.fitted import SortFit
from ..job import Job
from .records import MeanOptions, MeanSetup

MeanJob = Job[MeanOptions]

_SIGN_RUNS, _MOST_SIGN_STEPS = 8, 1e6


def engine_of(job: MeanJob, setup: MeanSetup) -> Engine:
    """The engine for a job's costs."""
    purpose = Purpose("costs", job.options.precision, guided=setup.guided, skips_loops=setup.skips_loops)
    purpose = replace(purpose, times=setup.times, controlled=setup.controlled, value=setup.value)
    return engine_for(job.model, replace(job.method, fitted=setup.fitted), purpose)


@dataclass(frozen=True)
class Foresight:
    """What solving a region of the chain says, if that can be done, with `precision` 0 unless it is uniformized."""

    outlook: Outlook | None = None
    skips_loops: bool = False
    truncation: tuple[float, ...] = ()
    precision: float = 0.0
    notes: tuple[str, ...] = ()


def foresight(job: MeanJob) -> Foresight:
    """Look for rare jumps that matter, and for closed classes."""
    if (survey := survey_of(job.model, cycles=False)) is None:
        return Foresight()
    notes = survey.check_for_traps(TOLERATED_TRAP, "Make stop(state) true there, or give a horizon.")
    if job.compiled:
        return Foresight(survey.costs(survey.rate_of_looks()), notes=notes)
    plan = schedule(survey.model, job.options.precision)
    step_rate = None if plan.horizon is None else plan.rate or 1.0
    truncation = tuple(survey.truncation(job.options.precision).tolist())
    outlook = survey.costs(step_rate)
    skips_loops = plan.horizon is None and (outlook.guided or survey.lingers())
    return Foresight(outlook, skips_loops, truncation, job.options.precision if plan.rate else 0.0, notes)


def path_length(job: MeanJob, guided: bool, skips_loops: bool) -> float:
    """Also a check that chains stop: a few reach the step limit in moments, where a million would take hours."""
    engine = engine_of(job, MeanSetup(guided=guided, skips_loops=skips_loops))
    return engine.costs(job.seeds(role="stop pilot")[0]).work / job.method.chains


def never_negative(job: MeanJob, guided: bool, skips_loops: bool) -> tuple[bool, ...]:
    """For each output, whether no run of two chains had a negative total."""
    engine, seeds = engine_of(job, MeanSetup(guided=guided, skips_loops=skips_loops)), job.seeds(role="sign pilot")
    runs = [engine.costs(seeds[0])]
    while len(runs) < _SIGN_RUNS and sum(run.work for run in runs) < _MOST_SIGN_STEPS:
        runs.append(engine.costs(seeds[len(runs)]))
    return tuple(np.all([run.totals >= 0.0 for run in runs], axis=0).tolist())


def fitted_key(job: MeanJob) -> SortFit:
    """The settings of a fitted sort."""
    return fit_key(engine_of(job, MeanSetup()), job.seeds(role="key pilot")[0])
