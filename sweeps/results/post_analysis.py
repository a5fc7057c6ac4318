"""The analysis that users do on results: each randomization, comparisons on a selection, and derived quantities."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ...pipeline.analysis import comparison
from ...pipeline.analysis.jackknife import GROUP, influence_of_unseen, jackknife
from ...pipeline.analysis.names import free_name
from ...pipeline.problems.problem import MAIN
from ..errors import SweepError
from .opening import Results, opened
from .randomizations import Selection

_COMPARED = ("estimate", "std_error", "degrees_of_freedom", "completed", "chains")


def open_replications(store: Results) -> xr.Dataset:
    """Each randomization's own estimate.

    Parameters
    ----------
    store
        A store's folder or URL; or results, or a selection from them, also those of a run without a store.

    Returns
    -------
    xarray.Dataset
        `estimate`, over the results' dimensions and `replication`. Its mean over `replication` is the results'
        `estimate`. It is NaN where a cell has fewer replications, or has failed. `work` and `seconds` are each
        randomization's chain steps and CPU time.

        For a hitting time, `role` takes the place of `q` and `estimator`. A "crude" randomization estimates the mean
        length of a cycle, an "importance" one the probability of a hit, and a "direct" one the mean time itself.
    """
    selection = Selection(store)
    problem, collector = selection.manifest.problem, selection.collector()
    replication, role = (free_name(name, selection.axes) for name in ("replication", "role"))
    stored = {name for record in selection.manifest.cells for name in record.roles}
    roles = [name for name in problem.estimating_roles if name in stored]
    within = ("output",) if "output" in problem.dimensions else ()
    for cell in selection.cells():
        length = max(cell.inquiry.counts.values())
        own = {
            "estimate": problem.own_estimates(cell.roles, cell.inquiry.facts),
            "work": {name: rows.work for name, rows in cell.roles.items() if name in roles},
            "seconds": {name: rows.seconds for name, rows in cell.roles.items() if name in roles},
        }
        for variable, by_role in own.items():
            array = np.full((len(roles), length, *next(iter(by_role.values())).shape[1:]), np.nan)
            for name, values in by_role.items():
                array[roles.index(name), cell.roles[name].indices] = values
            dims = (role, replication, *within)[: array.ndim]
            collector.add(cell.place, cell.record.outputs, {variable: (dims, array)})
    whole = collector.dataset()
    if "estimate" not in whole:
        raise SweepError("These results have no finished randomizations, or only those of failed cells.")
    whole = whole.assign_coords({role: np.array(roles, object), replication: np.arange(whole.sizes[replication])})
    if roles == [MAIN]:
        whole = whole.squeeze(role, drop=True)
    return selection.narrowed(whole).transpose(..., replication).assign_attrs(_described(selection.results))


def derive(store: Results, function: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """A function of the estimates, with its interval: a ratio of outputs, a difference of grid points, and so on.

    The standard error is the jackknife's, √((r − 1) / r · Σ (f₋ᵢ − f̄)²), where f₋ᵢ is the function of the estimates
    without randomization i. So it allows for outputs that come from the same chains, and for common random numbers.
    The function must be smooth near the estimates: a maximum or a median of them gets an interval that may be wrong.

    Parameters
    ----------
    store
        A store's folder or URL; or results, or a selection from them, also those of a run without a store.
    function
        From the DataArray `estimate` to another DataArray. It is called up to 400 times for each role.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `ci_low`, `ci_high` and `degrees_of_freedom`, over the function's dimensions. The
        attribute `warnings` has those of the cells that were passed in.
    """
    selection = Selection(store)
    results, problem, collector = selection.results, selection.manifest.problem, selection.collector()
    for cell in selection.cells():
        with np.errstate(all="ignore"):
            influences = problem.influences(cell.roles, cell.inquiry.facts, cell.inquiry.request)
        if np.any(cell.estimate.unseen):
            influences["unseen"] = influence_of_unseen(cell.estimate, seed=cell.place)
        for role, (groups, values) in influences.items():
            array = np.zeros((groups.max() + 1, *values.shape[1:]))
            array[groups] = values
            # The names cannot be those of a swept parameter.
            dims = (f"{GROUP} {role}", *problem.dimensions)
            collector.add(cell.place, cell.record.outputs, {f"{role} influences": (dims, array)})
    has_interval = results["std_error"].notnull()
    influences = {}
    for name, influence in selection.narrowed(collector.dataset()).data_vars.items():
        influence = influence.rename({f"{GROUP} {str(name).removesuffix(' influences')}": GROUP})
        influences[str(name)] = influence.fillna(0.0)
    confidence = results.attrs.get("confidence", selection.manifest.request.confidence)
    derived = jackknife(_checked(function), results["estimate"].load(), has_interval, influences, confidence)
    return derived.assign_attrs(_described(results))


def reduction_factors(results: Results) -> xr.Dataset:
    """Work out `variance`, `vrf` and `efficiency` afresh, from these results alone.

    The factor is Var[Y] / (m Var[Ȳ_m]), with an interval from the F distribution. For a mean, Var[Y] comes from the
    Monte Carlo chains at every k that is selected (L'Ecuyer, Lécot and Tuffin 2008, section 4). A selection without
    the point set "mc" keeps the factors that it has.

    Parameters
    ----------
    results
        Results, a selection from them, or the path of a store.

    Returns
    -------
    xarray.Dataset
        The results, with those variables replaced.
    """
    return comparison.reduction_factors(_having(results, *_COMPARED, "seconds", "point_set"))


def slopes(results: Results) -> xr.Dataset:
    """Fit the rates of convergence afresh, over the values of k that these results have.

    The lines are those of least squares for ln variance and for ln abs(error) on ln chains. They need two values of k.

    Parameters
    ----------
    results
        Results, a selection from them such as ``results.sel(k=slice(10, None))``, or the path of a store.

    Returns
    -------
    xarray.Dataset
        The results, with `error`, `variance_slope`, `error_slope`, their intercepts and standard errors replaced.
    """
    return comparison.slopes(_having(results, *_COMPARED, "exact"))


def _having(results: Results, *names: str) -> xr.Dataset:
    results = opened(results)
    if lacking := [name for name in names if name not in results.variables]:
        raise SweepError(f"This needs {', '.join(lacking)} in the results. Select with sel or isel, and drop nothing.")
    return results


def _described(results: xr.Dataset) -> dict[str, Any]:
    """The attributes that carry over, with the warnings of the selected cells alone."""
    attributes = {key: results.attrs[key] for key in ("problem", "model", "confidence") if key in results.attrs}
    texts = results["warning"].values.ravel() if "warning" in results else ()
    return attributes | {
        "warnings": "\n".join(dict.fromkeys(line for text in texts for line in str(text).splitlines()))
    }


def _checked(function: Callable[[xr.DataArray], Any]) -> Callable[[xr.DataArray], xr.DataArray]:
    def checked(estimate: xr.DataArray) -> xr.DataArray:
        value = function(estimate.copy())
        if isinstance(value, float | np.floating):
            return xr.DataArray(value)
        if not isinstance(value, xr.DataArray) or value.dtype.kind != "f":
            kind = f"values of type {value.dtype}" if isinstance(value, xr.DataArray) else f"a {type(value).__name__}"
            raise SweepError(f"The function for derive returned {kind}. It must return a DataArray of real numbers.")
        return value

    return checked
