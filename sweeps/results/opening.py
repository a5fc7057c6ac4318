"""Opening a store's results."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from ...store import StoreError
from ...store.reader import MANIFEST, ROOT, Reader
from ...store.task_results import TaskResults
from ...store.variables import with_own_names
from ..errors import SweepError
from ..execution.runner import Runner
from ..planning.manifest import parse
from ..reading.settings import read_settings
from .analysis import Analyst
from .origin import with_origin

Results = xr.Dataset | str | os.PathLike[str]


def open_results(
    store: str | os.PathLike[str],
    *,
    q: Sequence[float] | None = None,
    t: Sequence[float] | None = None,
    estimators: Sequence[str] | None = None,
    confidence: float | None = None,
) -> xr.Dataset:
    """Read a store's results. Nothing is simulated, imported or written.

    The results of an unfinished run are worked out from the randomizations that it has.

    Parameters
    ----------
    store
        A folder or an fsspec URL.
    q, t, estimators, confidence
        If any is given, the stored randomizations are analysed afresh with it.
    """
    reader = Reader(store)
    attributes, content = reader.attributes(), reader.manifest()
    if attributes is not None and content is None and reader.units():
        raise StoreError(f"{store} has lost its manifest, {MANIFEST}. Run the sweep into it again, which mends it.")
    if attributes is None or content is None:
        raise StoreError(f"There is no store at {store}, or nothing in it yet. Check the path, or run the sweep.")
    given = {"q": q, "t": t, "estimators": estimators, "confidence": confidence}
    changes = {key: value for key, value in given.items() if value is not None}
    manifest = parse(content, reader.location.name)
    if not changes and attributes.get("status") != "running":
        if (results := reader.results()) is not None:
            return with_origin(results, reader, manifest)
        _warn_of_damage(reader)
    elif not reader.location.read(ROOT):
        _warn_of_damage(reader)
    if changes.keys() - {"confidence", *manifest.problem.asks}:
        unused = ", ".join(sorted(changes.keys() - {"confidence", *manifest.problem.asks}))
        raise SweepError(f'{unused} has no meaning for problem = "{manifest.identity["problem"]}". Leave it out.')
    settings = read_settings({"problem": manifest.identity["problem"], **changes})
    manifest.request = replace(manifest.request, **{key: getattr(settings, key) for key in changes})
    results = Analyst(reader, manifest, Runner(TaskResults(reader.location))).results()
    return with_origin(results, reader, manifest)


def _warn_of_damage(reader: Reader) -> None:
    warnings.warn(
        f"Warning: A file of the results in {reader.location.name} is damaged or gone, so they are worked out from "
        "the randomizations. Run the sweep into it again, which mends it.",
        RuntimeWarning,
        stacklevel=3,
    )


def opened(results: Results) -> xr.Dataset:
    """Results, from themselves or from the path of their store."""
    return with_own_names(results) if isinstance(results, xr.Dataset) else open_results(results)
