"""A whole run, stage by stage: plan, check the model, solve, simulate, analyse."""

import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import xarray as xr

from ...pipeline.analysis.names import EXACT_NOTE, MARKS, SORT_USED, is_reserved
from ...store import StoreError
from ...store.reader import Reader
from ...store.task_results import TaskResults
from ...store.writer import Writer
from ..errors import SweepError
from ..execution.runner import Runner
from ..execution.schedulers import local_memory, local_workers, open_scheduler
from ..execution.signals import Signals
from ..planning.exact_values import add_exact_values
from ..planning.growth import extended, with_stored_values
from ..planning.manifest import Manifest, parse
from ..planning.pilot_runs import planned
from ..planning.plan import Plan
from ..reading.loading import modules_of
from ..reading.sweep import Sweep
from ..results.analysis import Analyst, attributes_of
from ..results.origin import with_origin
from .checkpoints import Checkpoints
from .damage import Damage, check_rows_belong, damage_of, mend
from .forecast import forecast
from .same_model import check_not_outdated, confirm_same_model, tell_of_revisions
from .simulation import simulate_missing
from .write_buffer import WriteBuffer

StorePath = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class How:
    """How a sweep is run, as `run` describes. None of this changes its results."""

    client: Any = None
    scheduler: str = "threads"
    workers: int | None = None
    batch: int | None = None
    overwrite: bool = False
    keep_rows: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        if self.batch is not None and self.batch < 1:
            raise SweepError(f"batch = {self.batch} is not valid. Use 1 or more.")
        self.local_workers()

    def local_workers(self) -> int | None:
        """How many tasks would run at once on this machine; None on a cluster."""
        return None if self.client else local_workers(self.scheduler, self.workers)


def run_sweep(sweep: Sweep, out: StorePath | None, how: How) -> xr.Dataset:
    """Every check comes before the store's plan or rows are touched, so bad input loses nothing."""
    signals = Signals()
    with modules_of(sweep.model_class).in_place(), signals.caught(), ExitStack() as stack:
        if out is not None:
            check_not_outdated(sweep)
        store = Writer(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out, out is not None)
        existed = store.attributes() is not None
        replaces = existed and how.overwrite
        if existed:
            stack.enter_context(store.locked())
        stored = None if how.overwrite else _stored_manifest(store, sweep)
        sweep = with_stored_values(sweep, stored)
        manifest = extended(stored, sweep, store.location.name)

        @cache
        def claim() -> None:
            """A new store is made only when there is something to put in it."""
            if not existed:
                stack.enter_context(store.locked())
                if store.attributes() is not None:
                    raise StoreError(f"Another run has just written to {out}. Run the command again.")
                store.reserve(attributes_of(manifest))

        schedulers = open_scheduler(how.scheduler, how.workers, how.client, sweep.settings.debug)
        kept = TaskResults(store.location if existed and not replaces else None)
        checkpoints = Checkpoints(kept, store, signals, claim)
        runner = Runner(kept, cache(lambda: stack.enter_context(schedulers)), how.progress, [checkpoints.save_if_due])
        signals.kept = out is not None and not replaces
        with checkpoints.saved_when_cut_off():
            with checkpoints.taken_back_on_refusal():
                plan = planned(sweep, manifest, runner)
                damage = _checked(plan, stored, store, runner, how, replaces)
                add_exact_values(plan, runner)
            with signals.held():
                claim()
                if replaces:
                    store.clear(attributes_of(manifest))
                store.begin(attributes_of(manifest), manifest.as_json())
                mend(damage, store, plan)
                signals.kept = out is not None
            tell_of_revisions(plan, store)
            buffer = WriteBuffer(plan, store, signals)
            runner.ticks.append(buffer.flush_if_due)
            simulate_missing(plan, store, buffer, runner, how.batch)
            results = Analyst(store, manifest, runner).results()
        if out is not None:
            with signals.held():
                kept.compact(store.location)
                store.write_results(results, manifest.as_json(), partial(_is_a_result, plan))
        return with_origin(results, store, manifest, lasting=out is not None)


def _checked(plan: Plan, stored: Manifest | None, store: Writer, runner: Runner, how: How, replaces: bool) -> Damage:
    """Refuse a plan that cannot run or does not fit the store, and find what the store has lost."""
    if replaces and not plan.units:
        failure = plan.cells[0].record.failure
        raise SweepError(f"Every cell fails, so {store.location.name} was not replaced. {failure}")
    if stored is None or plan.missing(store):
        _check_memory(plan, runner, how)
    if stored and not stored.cells:
        check_rows_belong(plan, store)
    damage = damage_of(store, stored, plan) if stored else Damage()
    confirm_same_model(plan, stored, store, runner, how.keep_rows)
    return damage


def forecast_sweep(sweep: Sweep, out: StorePath | None, how: How) -> xr.Dataset:
    """What is left of a sweep, as `dry_run` describes."""
    store = None if out is None or how.overwrite else Reader(out)
    stored = _stored_manifest(store, sweep) if store else None
    runner = Runner(TaskResults(store.location if store else None))
    with modules_of(sweep.model_class).in_place():
        if out is not None:
            check_not_outdated(sweep)
        sweep = with_stored_values(sweep, stored)
        plan = planned(sweep, extended(stored, sweep, str(out)), runner)
        plan.check_memory(local_memory(), how.local_workers() or 0)
        if store:
            tell_of_revisions(plan, store)
        return forecast(plan, store, how.batch)


def _stored_manifest(store: Reader, sweep: Sweep) -> Manifest | None:
    """The store's manifest. If that is lost and there are rows, one without cells stands in for it."""
    attributes, content, name = store.attributes(), store.manifest(), store.location.name
    if content:
        return parse(content, name)
    if attributes and store.units():
        return extended(None, sweep, name)
    if attributes and attributes.get("status") != "running":
        raise StoreError(f"{name} holds results without their replications. Use another --out, or --overwrite.")
    return None


def _is_a_result(plan: Plan, name: str) -> bool:
    return is_reserved(plan.problem, name) or name in (EXACT_NOTE, SORT_USED, *MARKS)


def _check_memory(plan: Plan, runner: Runner, how: How) -> None:
    workers = how.local_workers()
    memory, sharing = (local_memory(), workers) if workers else runner.scheduler().capacity()
    plan.check_memory(memory, sharing)
