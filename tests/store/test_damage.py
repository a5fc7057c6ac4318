"""Files that a power cut has emptied, or that are gone. ARRAYRQMC_TEST_EVERY_FILE=1 tries each, not one of a kind."""

import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, assert_same_results, run

from arrayrqmc import sweeps
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import SweepError, derive, dry_run, open_results

SWEEP = {"problem": "mean", "model": "geo-queue", "k": [3, 4], "replications": 5, "point_sets": "sobol-lms"}
KINDS = ["zarr.json", "replications/zarr.json", "replications/*/zarr.json", "replications/*/c/0/0"]
KINDS += ["k/c/0", "estimate/zarr.json", "task-results/*.tsv", "task-results/zarr.json"]
HARMS = {"emptied": lambda path: path.write_bytes(b""), "deleted": Path.unlink}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run(SWEEP, store := tmp_path_factory.mktemp("whole"))
    return store


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "store")


def rows(store):
    with xr.open_zarr(store, group="replications", chunks=None, consolidated=False) as units:
        return {name: unit.values for name, unit in units.data_vars.items()}


def said(function, *arguments):
    """What a call returns, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments), " ".join(str(warning.message) for warning in caught)


def chosen_files(store):
    if os.environ.get("ARRAYRQMC_TEST_EVERY_FILE"):
        return sorted(path.relative_to(store) for path in store.rglob("*") if path.is_file())
    return [min(store.glob(kind)).relative_to(store) for kind in KINDS]


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.study_where("emptied")
def test_a_lost_file_costs_no_more_than_it_held(whole, tmp_path, harm):
    expected, expected_rows = open_results(whole), rows(whole)
    for number, file in enumerate(chosen_files(whole)):
        store = shutil.copytree(whole, tmp_path / str(number))
        HARMS[harm](store / file)
        held_rows = file.parts[0] == "replications" and file.name == "0"
        assert_same_results(said(open_results, store)[0], expected)

        results, warning = said(sweeps.run, SWEEP, store)
        assert ("was damaged" in warning) == (file.parts[0] != "task-results"), file
        assert ("5 lost randomizations are simulated again" in warning) == held_rows, file
        assert_same_results(results, expected)
        assert_same_results(xr.open_zarr(store, chunks=None), expected)
        assert all(path.stat().st_size for path in store.rglob("*") if path.is_file())
        assert (store / file).exists() or file.suffix == ".tsv"
        for unit, now in rows(store).items():  # Only rows that were simulated again have other CPU seconds.
            columns = np.arange(now.shape[1]) != 1 if held_rows and unit in file.parts else slice(None)
            np.testing.assert_array_equal(now[:, columns], expected_rows[unit][:, columns])


def test_a_chunk_with_a_changed_bit_is_found(store):
    chunk = min(store.glob("replications/*/c/0/0"))
    content = bytearray(chunk.read_bytes())
    content[40] ^= 1
    chunk.write_bytes(content)
    assert dry_run(SWEEP, store).randomizations.sum() == 5


def test_lost_rows_never_give_an_interval(store):
    min(store.glob("replications/*/c/0/0")).write_bytes(b"")
    with pytest.raises(SweepError, match="lacks 5 randomizations"):
        derive(store, lambda estimate: estimate.sum("k"))
    afresh = open_results(store, confidence=0.9)
    assert (afresh.attrs["status"], afresh.missing.sum()) == ("partial", 5)


def test_lost_rows_of_cells_that_are_not_asked_for_are_named_and_their_results_kept(whole, store):
    for file in store.glob("replications/*/**/*"):
        if file.is_file():
            file.write_bytes(b"")
    results, warning = said(sweeps.run, SWEEP | {"k": 3}, store)
    assert "5 lost randomizations are of cells that this sweep lacks" in warning
    assert_same_results(results, open_results(whole))
    assert sorted(np.isnan(unit).all() for unit in rows(store).values()) == [False, True]


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_store_whose_every_file_is_empty_is_made_again(whole, store, overwrite):
    for file in store.rglob("*"):
        if file.is_file():
            file.write_bytes(b"")
    assert_same_results(run(SWEEP, store, overwrite=overwrite), open_results(whole))


def test_a_first_write_that_was_cut_off_blocks_nothing_but_a_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "zarr.json").touch()
    (tmp_path / "notes.txt").touch()
    with pytest.raises(StoreError, match="not an arrayrqmc store"):
        run(SWEEP, tmp_path, overwrite=True)
    (tmp_path / "notes.txt").unlink()
    assert run(SWEEP, tmp_path).attrs["status"] == "complete"


@pytest.mark.parametrize("file", ["zarr.json", "replications/zarr.json"])
def test_a_store_of_the_release_keeps_its_rows_without_its_root_or_manifest(here, file):
    shutil.unpack_archive(ROOT / "tests" / "data" / "format-1.zip", here)
    store = here / "mean.zarr"
    before, expected = rows(store), open_results(store)
    (store / file).write_bytes(b"")
    with pytest.raises(StoreError, match=r"seed = |holds no rows of this sweep"):
        run("mean.toml", store, overrides={"seed": 99})
    np.testing.assert_allclose(run("mean.toml", store).estimate, expected.estimate, rtol=1e-8)
    np.testing.assert_equal(rows(store), before)


def test_every_file_is_on_the_disk_before_it_gets_its_name_and_the_root_is_last(tmp_path, monkeypatch):
    fsync, replace, synced, placed = os.fsync, os.replace, set(), []

    def noting_sync(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def checking_replace(draft, path):
        synced.remove(Path(draft).stat().st_ino)
        if path == tmp_path / "zarr.json":
            assert all(folder.stat().st_ino in synced for folder in {old.parent for old in placed} if folder.exists())
        synced.discard(path.parent.stat().st_ino)
        placed.append(path)
        replace(draft, path)

    run(SWEEP)  # Compiling writes files too.
    monkeypatch.setattr(os, "fsync", noting_sync)
    monkeypatch.setattr(os, "replace", checking_replace)
    run(SWEEP, tmp_path)
    assert set(placed) >= {path for path in tmp_path.rglob("*") if path.is_file()}
    assert placed[-1] == tmp_path / "zarr.json"
    assert tmp_path.stat().st_ino in synced


def test_a_changed_letter_in_a_kept_analysis_does_not_become_the_result(tmp_path):
    sweep = {"problem": "mean", "model": "lindley", "point_sets": "mc", "k": 4, "replications": 4}
    first = run(sweep, tmp_path)
    (kept,) = (tmp_path / "task-results").glob("*.tsv")
    kept.write_text(
        kept.read_text().replace('"completed":4', '"completed":5').replace('"completed": 4', '"completed": 5')
    )
    assert "5" in kept.read_text().partition('"completed"')[2][:4]
    assert_same_results(run(sweep, tmp_path), first)
