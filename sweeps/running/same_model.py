"""Making sure that the model that runs is the one that a store records."""

import json
import warnings
from typing import Any

from ...models.base import Model
from ...store import StoreError
from ...store.reader import Reader
from ..errors import SweepError
from ..execution.runner import Runner
from ..planning.manifest import Manifest, place_key
from ..planning.plan import Plan
from ..reading.sweep import Sweep
from ..results.analysis import attributes_of
from .reruns import rerun_difference


def check_not_outdated(sweep: Sweep) -> None:
    """Refuse code whose source is gone, since no later run could be known to have the same."""
    if outdated := sweep.fingerprints.outdated:
        raise SweepError(
            f"{outdated[0]} was edited after Python imported it, so the code that would run is not the code in the "
            'file. Reload the module or restart Python, or name the model as in "my_model.py:MyModel".'
        )


def confirm_same_model(plan: Plan, stored: Manifest | None, store: Reader, runner: Runner, keep_rows: bool) -> None:
    """Rerun stored rows if more are to be added or the fingerprints leave a doubt. Then record the fingerprints."""
    manifest, fingerprints = plan.manifest, plan.sweep.fingerprints
    versions = _versions(attributes_of(manifest))
    if stored is None:
        manifest.fingerprints, manifest.versions = fingerprints, versions
        return
    name = store.location.name
    manifest.versions = stored.versions or _versions(store.attributes() or {})
    if gained := {key: value for key, value in manifest.gained.items() if key not in stored.gained}:
        with_gain = stored.model_copy(update={"fixed": stored.fixed | gained})
        _confirm_gain(plan, with_gain, store, runner, gained, keep_rows)
        manifest.fingerprints = fingerprints
        _doubt_exact_values(plan)
        return
    is_vouched_for = stored.fingerprints is not None and stored.fingerprints.vouch_for(fingerprints)
    growing = _growing(plan, store)
    # Another release may have corrected a fault that bore on this model alone, which no revision tells.
    is_same_release = manifest.versions.get("arrayrqmc") == versions["arrayrqmc"]
    doubted = growing if is_vouched_for and is_same_release else {point.model for point in plan.sweep.points}

    if doubted and (difference := rerun_difference(plan, doubted, stored, store, runner)):
        explanation = _explanation(name, difference, manifest.versions, versions)
        if growing:
            raise StoreError(explanation)
        _warn(f"These are the stored results. {explanation}")
        return

    if fingerprints.unseen:
        _warn(
            f"The model has {fingerprints.unseen[0]}, which cannot be compared with the model of {name}. Only some "
            "stored randomizations were checked, by running them again. After an edit there, use --overwrite."
        )
    if not is_vouched_for:
        _doubt_exact_values(plan)
    manifest.fingerprints = fingerprints.with_values_of(stored.fingerprints or fingerprints)
    if growing:
        manifest.versions = versions


def tell_of_revisions(plan: Plan, store: Reader) -> None:
    """Say why cells that have stored rows are simulated anew."""
    superseded = plan.superseded.keys() & store.units()
    if methods := sorted({method for unit in superseded for method in plan.superseded[unit]}):
        warnings.warn(
            f"Note: Since {store.location.name} was written, arrayrqmc has changed {' and '.join(methods)}. The cells "
            "that this concerns are simulated anew. Their old rows stay in the store, and are not mixed with the new.",
            RuntimeWarning,
            stacklevel=4,
        )


def _confirm_gain(
    plan: Plan, stored: Manifest, store: Reader, runner: Runner, gained: dict[str, Any], keep_rows: bool
) -> None:
    """A rerun cannot show an edit that bears only on rare paths, so the user must ask for the rows to be kept."""
    values = ", ".join(f"{key} = {json.dumps(value)}" for key, value in gained.items())
    change = f"The model has gained {values} since {store.location.name} was written, and so its code was edited."
    anew = "choose another --out, or replace the store with --overwrite"
    if difference := rerun_difference(plan, {point.model for point in plan.sweep.points}, stored, store, runner):
        raise StoreError(f"{change} It does not repeat the stored rows: {difference}. Undo the edit, {anew}.")
    if not keep_rows:
        raise StoreError(
            f"{change} Stored randomizations that were run again came out the same. If the edit changes nothing at "
            f"these values, add --keep-rows (keep_rows=True) to keep the rows. Otherwise {anew}."
        )


def _growing(plan: Plan, store: Reader) -> set[Model]:
    """The models that may get new rows."""
    if plan.sweep.settings.relative_half_width:
        return {unit.job.model for unit in plan.units.values()}
    return {unit.job.model for unit, _ in plan.missing(store)}


def _doubt_exact_values(plan: Plan) -> None:
    """Have the sweep's grid points solved again, as if the solver had given up on them at once."""
    if not plan.sweep.settings.exact:
        return
    points = {place_key(plan.manifest.point_of(cell.record)) for cell in plan.cells}
    for record in plan.manifest.exact:
        if place_key(record.at) in points:
            record.gave_up_at = 0.0


def _versions(attributes: dict[str, Any]) -> dict[str, str]:
    return json.loads(attributes.get("versions", "{}"))


def _explanation(name: str, difference: str, stored: dict[str, str], now: dict[str, str]) -> str:
    others = [f"{package} {old} (now {now.get(package)})" for package, old in stored.items() if old != now.get(package)]
    correction = ""
    if stored.get("arrayrqmc") != now["arrayrqmc"]:
        correction = "If not, a fault in arrayrqmc that bore on this model may have been corrected since: start anew. "
    if others:
        rounding = f"The rows were made with {', '.join(others)}, which may round otherwise: go on with those versions"
    else:
        rounding = "Another kind of processor may round otherwise: go on where the rows were made"
    return (
        f"The model does not repeat the rows of {name}: {difference}. Has something changed that it reads, such as a "
        f"file? Then undo that, or start anew with --overwrite. {correction}{rounding}, or choose another --out. "
        f"{name} has lost nothing, and still opens."
    )


def _warn(text: str) -> None:
    warnings.warn(f"Warning: {text}", RuntimeWarning, stacklevel=5)
