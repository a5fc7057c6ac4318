"""Running sweeps from Python."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..models.base import JumpChain, Model, Recurrence, declares, has_costs, parameter_types
from ..models.formats.file_models import is_model_file, reading_of
from ..models.graph import state_length
from ..pipeline.problems import PROBLEMS
from .checking.constants import Constants, read_constants
from .checking.properties import answer_all, terms_of
from .checking.stopping import Aim
from .output.answers import answers_dataset, notices_of, print_progress
from .output.notices import notices
from .reading.loading import load_model
from .reading.model_files import file_class
from .reading.settings import KEYS
from .reading.sweep import load
from .reading.sweep_file import Source, key_of, name_of
from .running.stages import How, StorePath, forecast_sweep, run_sweep

_NOT_GIVEN: Any = object()


class _Default(int):
    """A default that a problem may replace with its own."""


_DEFAULT_K = _Default(14)
_NOT_FOR_ONE_CELL = ("vrf", "efficiency", "variance_", "error_", "failure", "missing")


def run(
    sweep: Source,
    out: StorePath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    client: Any = None,
    scheduler: str = "threads",
    workers: int | None = None,
    batch: int | None = None,
    overwrite: bool = False,
    keep_rows: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run a sweep, or what a store still lacks of it, and return the results.

    Parameters
    ----------
    sweep
        A sweep file, the name of a bundled sweep, or a dict with a sweep file's keys. In a dict, `model` may be a
        model's class or an instance.
    out
        The store: a folder or an fsspec URL. Without it nothing is kept.
    overrides
        Values that replace the sweep's, as with ``--set``.
    client
        A `distributed.Client` to run on.
    scheduler, workers
        Without a client: "threads", "processes" or a scheduler's address, and how many local workers to use.
    batch
        Randomizations in a task. By default, as many as take a tenth of a second, or 1 to 30 s on a cluster.
    overwrite
        Whether to replace what the store holds.
    keep_rows
        Whether to keep the store's rows though the model has gained a parameter, if a rerun reproduces them.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    xarray.Dataset
        What `open_results` would read. Its warnings and failed cells are also issued as Python warnings.
    """
    how = How(client=client, scheduler=scheduler, workers=workers, batch=batch, progress=progress)
    results = run_sweep(load(sweep, overrides), out, replace(how, overwrite=overwrite, keep_rows=keep_rows))
    _issue_notices(results)
    return results


def dry_run(
    sweep: Source,
    out: StorePath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    batch: int | None = None,
) -> xr.Dataset:
    """Check a sweep and forecast what is left of it, from short trial runs. Nothing is written.

    The arguments are those of `run`.

    Returns
    -------
    xarray.Dataset
        For each cell, the `randomizations`, `tasks` and `cpu_seconds` still to do, and the `task_bytes` of memory.
    """
    return forecast_sweep(load(sweep, overrides), out, How(batch=batch, workers=1))


def estimate(
    model: Any,
    problem: str | None = None,
    *,
    point_set: str = "sobol-lms",
    k: int = _DEFAULT_K,
    workers: int | None = _NOT_GIVEN,
    client: Any = _NOT_GIVEN,
    **settings: Any,
) -> xr.Dataset:
    """The estimate and its interval for one model, with no sweep file and no store.

    Parameters
    ----------
    model
        A model, its class, or a name as in a sweep file.
    problem
        By default "mean" for a model with costs; else "hitting-time" for a jump chain, "splitting" for a recurrence.
        For a model file it follows from the key `property`.
    point_set, k
        The points, and the exponent of their number. A steady state has k = 10 by default, since its chains run long.
    workers, client
        As for `run`. If the model has a parameter of that name, the value goes to the parameter instead.
    **settings
        Other keys of a sweep file, or parameters of the model. The defaults differ in ``replications=32``,
        ``control="auto"`` and ``estimators="bootstrap"``, which has no asymptotic bias. A recurrence whose state is
        several numbers, with no key and no score, has ``sort="auto"``.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `ci_low`, `ci_high` and `exact`, and the problem's further results. Dimensions of
        length one are dropped, so ``float(result.estimate)`` works for a single output.
    """
    if is_model_file(model):
        model = file_class(model, Path.cwd(), settings)
        problem = problem or reading_of(model).problem
    kind, _ = load_model(model, Path.cwd())
    parameters = {key_of(name) for name in parameter_types(kind)}
    given: dict[str, Any] = {
        name: value for name, value in (("workers", workers), ("client", client)) if value is not _NOT_GIVEN
    }
    settings |= {name: value for name, value in given.items() if name in parameters}
    how = How(**{name: value for name, value in given.items() if name not in parameters})

    entries = {
        "model": model if isinstance(model, Model) else kind,
        "point_sets": point_set,
        "k": int(k) if k is _DEFAULT_K else k,
    }
    if problem is None:
        own = {key: value for key, value in settings.items() if key not in KEYS or key == "parameters"}
        problem = _natural_problem(load(entries | {"problem": "mean"}, own).points[0].model)
    defaults = PROBLEMS[name_of(problem)].quick_settings if name_of(problem) in PROBLEMS else {}
    entries |= {"problem": problem, "replications": 32} | defaults | ({} if k is _DEFAULT_K else {"k": k})
    sweep = load(entries, settings)
    if "sort" not in sweep.points[0].options.model_fields_set and _lacks_a_key(sweep.points[0].model):
        sweep = load(entries | {"sort": "auto"}, settings)
    results = run_sweep(sweep, None, how)
    failures = [failure for failure in results["failure"].values.flat if failure]
    if failures:
        raise RuntimeError(failures[0])
    _issue_notices(results)
    dropped = [name for name in results.data_vars if str(name).startswith(_NOT_FOR_ONE_CELL)]
    return results.drop_vars(dropped).squeeze()


def check(
    model: StorePath,
    properties: StorePath,
    const: Constants = None,
    *,
    precision: float = 0.01,
    seconds: float = 60.0,
    confidence: float = 0.95,
    seed: int = 0,
    out: StorePath | None = None,
    client: Any = None,
    scheduler: str = "threads",
    workers: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Answer properties of a model file, each to a precision or for as long as its time lasts.

    Parameters
    ----------
    model
        The model's file, such as "cluster.prism".
    properties
        One or more properties, a file of them, or some of a file's as in "cluster.props:qos1,qos2".
    const
        Values of constants: a text such as "N=16:16:64,T=2", or a dict of values and lists of them.
    precision
        The half-width of an interval that is wanted, relative to its estimate.
    seconds
        The time for each answer. Its first round, with the pilot runs, is always finished.
    confidence, seed
        As in a sweep.
    out
        The store of a single property, or a folder for those of several. Without it nothing is kept.
    client, scheduler, workers, progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `ci_low`, `ci_high`, `exact`, `verdict`, `method`, `chains`, `seconds`, `warning` and
        `failure`, over `property` and the constants. Dimensions of length one are dropped. Warnings and failures are
        also issued as Python warnings.
    """
    how, constants = How(client=client, scheduler=scheduler, workers=workers), read_constants(const)
    settings = {"confidence": confidence, "seed": seed}
    terms = terms_of(Aim(precision, seconds), settings, how, print_progress if progress else None)
    answers = answer_all(model, properties, (), constants, terms, out)
    for notice in notices_of(answers):
        warnings.warn(notice, RuntimeWarning, stacklevel=2)
    return answers_dataset(answers, constants).squeeze()


def _lacks_a_key(model: Model) -> bool:
    """A jump chain has its control instead, whose fit also sorts."""
    has_key = declares(model, "key") or declares(model, "score")
    return isinstance(model, Recurrence) and state_length(model) > 1 and not has_key


def _natural_problem(model: Model) -> str:
    if has_costs(model) or not declares(model, "target"):
        return "mean"
    return "hitting-time" if isinstance(model, JumpChain) else "splitting"


def _issue_notices(results: xr.Dataset) -> None:
    for notice in notices(results):
        warnings.warn(notice, RuntimeWarning, stacklevel=3)
