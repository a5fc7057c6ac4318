"""A method's rows change only with its revision, and a store of an older revision goes on."""

import json

import numpy as np
import pinned_rows
import pytest
from conftest import assert_same_results, run

from arrayrqmc import sweeps
from arrayrqmc.pipeline.revisions import REVISIONS
from arrayrqmc.pipeline.schemes import weight_window
from arrayrqmc.store import StoreError
from arrayrqmc.store.reader import Reader
from arrayrqmc.sweeps.execution import runner
from arrayrqmc.sweeps.results import analysis

PINS = json.loads(pinned_rows.PINS.read_text())
SPLITTING = {"problem": "reach", "method": "splitting", "k": 5, "replications": 4}
SPLITTING |= {"model": f"{pinned_rows.FOLDER}/chains.py:Line", "parameters": {"horizon": 5}, "point_sets": "sobol-lms"}


@pytest.mark.parametrize("name", pinned_rows.SWEEPS)
@pytest.mark.study_where("gi-g-c|long-paths|leaps|prism|steady-state|large-chain|recurrence-(reach|hitting)")
def test_rows_change_only_with_a_revision(name):
    now = pinned_rows.rows_of(name)
    assert not pinned_rows.changes(PINS[name], now), "Raise the revision of the method that has changed."
    assert now.keys() == PINS[name].keys(), "Pin the new revision's rows: python tests/pinned_rows.py"


def test_every_method_has_pinned_rows():
    pinned = {method for units in PINS.values() for unit in units.values() for method in unit["revisions"]}
    assert pinned == REVISIONS.keys()


def test_a_retuned_constant_is_noticed(monkeypatch):
    monkeypatch.setattr(weight_window, "_LOW", 0.7)
    assert pinned_rows.changes(PINS["jump-chain-reach"], pinned_rows.rows_of("jump-chain-reach"))


def upgrade(monkeypatch, low, revised):
    """As if a release had retuned the weight window."""
    monkeypatch.setattr(weight_window, "_LOW", low)
    monkeypatch.setattr(runner, "methods_digest", lambda: str(low))
    monkeypatch.setitem(REVISIONS, "reach", REVISIONS["reach"] + revised)


def stored_rows(store):
    reader = Reader(store)
    return {unit: reader.rows(unit, 4, 0, 4).unpack() for unit in reader.units()}


@pytest.mark.parametrize("k", [5, 6], ids=["the same cell", "another cell"])
@pytest.mark.study_where("another cell")
def test_a_store_of_an_older_revision_keeps_its_rows_apart(tmp_path, monkeypatch, recwarn, k):
    run(SPLITTING, tmp_path)
    for low in (0.7, 0.8):
        before, rows = sweeps.open_results(tmp_path), stored_rows(tmp_path)
        upgrade(monkeypatch, low, revised=True)
        assert_same_results(sweeps.open_results(tmp_path, confidence=0.95), before)
        more = SPLITTING | {"k": k, "replications": 6}
        assert sweeps.dry_run(more, tmp_path).randomizations.sum() == 6
        recwarn.clear()
        grown = sweeps.run(more, tmp_path)
        said = f"has changed 'reach' (revision {REVISIONS['reach'] - 1}, now {REVISIONS['reach']})"
        assert any(said in str(warning.message) for warning in recwarn) == (k in before.k)
        np.testing.assert_array_equal(grown.estimate.sel(k=[k]), run(more).estimate)
        after = stored_rows(tmp_path)
        assert len(after) == len(rows) + 1
        for unit, old in rows.items():
            np.testing.assert_array_equal(after[unit], old)
    recwarn.clear()
    sweeps.run(more, tmp_path)
    assert not any("has changed" in str(warning.message) for warning in recwarn)


def test_rows_that_a_later_release_corrects_are_not_served_in_silence(tmp_path, monkeypatch):
    run(SPLITTING, tmp_path)
    upgrade(monkeypatch, 0.7, revised=False)
    versions = analysis._versions() | {"arrayrqmc": "99"}
    monkeypatch.setattr(analysis, "_versions", lambda: versions)
    with pytest.warns(RuntimeWarning, match="These are the stored results.*a fault in arrayrqmc"):
        sweeps.run(SPLITTING, tmp_path)
    with pytest.raises(StoreError, match="a fault in arrayrqmc"):
        run(SPLITTING | {"replications": 6}, tmp_path)
