"""A model's sample paths, as a labelled Dataset."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..models.base import Model
from ..models.formats.file_models import HORIZON, FileModel, is_model_file, is_network, shown_variables
from ..models.formulas.evaluation import evaluated
from ..models.formulas.formula import Formula, variable
from ..models.graph import an_initial_state
from ..models.query import Query, costs_query
from ..pipeline.engines.method import Method
from ..pipeline.errors import MethodError
from ..pipeline.job import Seeds
from ..pipeline.pilots.table_size import why_not_compiled
from ..pipeline.schemes.sample_paths import sample_paths
from .errors import SweepError
from .reading.loading import modules_of
from .reading.sweep import load

_MOST_NUMBERS = 2**27
_ENDLESS = "S=? [ true ]"
"""A property under which a path never stops."""


def paths(model: Any, times: Iterable[float] | float, count: int = 10, seed: int = 0, **parameters: Any) -> xr.Dataset:
    """Simulate a few independent paths of a model, to see that it does what was meant.

    Parameters
    ----------
    model
        A model, its class, or a name as in a sweep file. A PRISM or SBML file needs no property.
    times
        Those at which the states are wanted. In discrete time, and for a recurrence, they count steps.
    count, seed
        The number of paths, and what decides their random numbers.
    **parameters
        The model's. One that is named like an argument goes in a dict, as in ``parameters={"count": 3}``.

    Returns
    -------
    xarray.Dataset
        `state` over `path`, `t` and `variable`. A path keeps its state once `stop` holds. `plot_paths` draws them.
    """
    times = _checked_times(times)
    for name, value, least in (("count", count, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise SweepError(f"{name} = {value!r} is not valid. Give a whole number, {least} or more.")
    if isinstance(parameters.get("parameters"), dict):
        parameters |= parameters.pop("parameters")
    model = _model_of(model, parameters, times[-1])
    with modules_of(type(model)).in_place():
        query, variables = costs_query(model), _variables(model)
        _check_fits(query, times, numbers=count * len(times) * len(variables))
        compiles = query.lists_jumps and not why_not_compiled(query.jump_chain, costs=True)
        method = Method("mc", int(count).bit_length(), engine="compiled" if compiles else "auto")
        try:
            states = sample_paths(query, method, Seeds(int(seed), 0)[0], int(count), times)
        except MethodError as error:
            raise SweepError(str(error)) from None
    shown = evaluated(list(variables.values()), np.moveaxis(states, -1, 0))
    return xr.Dataset(
        {"state": (("path", "t", "variable"), np.moveaxis(shown, 0, -1))},
        {"path": np.arange(count), "t": times, "variable": list(variables)},
        {"model": query.name, "warnings": "\n".join(query.notes)},
    )


def _checked_times(times: Iterable[float] | float) -> np.ndarray:
    """In rising order."""
    try:
        found = np.unique(np.array(list(times) if isinstance(times, Iterable) else times, dtype=float))
    except (TypeError, ValueError):
        found = np.empty(0)
    if not (len(found) and np.isfinite(found).all() and found[0] >= 0.0):
        raise SweepError("times must be one or more finite numbers, 0 or more, as in times=range(100).")
    return found


def _model_of(model: Any, parameters: dict[str, Any], last_time: float) -> Model:
    entries = {"model": model, "parameters": parameters}
    if not is_model_file(model):
        entries["problem"] = "mean"
    elif is_network(Path(model).expanduser()):
        parameters.setdefault(HORIZON, last_time or 1.0)
    else:
        entries["property"] = _ENDLESS
    return load(entries).points[0].model


def _variables(model: Model) -> dict[str, Formula]:
    """What is shown of a state, by name. A named tuple's fields serve as names."""
    if isinstance(model, FileModel):
        return shown_variables(model)
    start = an_initial_state(model)
    names = [f"state[{', '.join(map(str, place))}]" if place else "state" for place in np.ndindex(np.shape(start))]
    return {name: variable(index) for index, name in enumerate(getattr(start, "_fields", names))}


def _check_fits(query: Query, times: np.ndarray, numbers: int) -> None:
    if not (query.continuous or query.leaps) and len(fractions := times[times % 1.0 != 0.0]):
        raise SweepError(f"{query.name} moves in steps, so its times must be whole numbers, and not {fractions[0]:g}.")
    if not query.lists_jumps and query.horizon is not None and times[-1] > query.horizon:
        raise SweepError(
            f"{query.name} has no step beyond its horizon of {query.horizon:g}. Raise that, or end sooner."
        )
    if numbers > _MOST_NUMBERS:
        raise SweepError(
            f"These paths would hold {numbers:,} numbers, and the limit is {_MOST_NUMBERS:,}. Ask for fewer."
        )
