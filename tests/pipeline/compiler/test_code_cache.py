"""The compile cache, each test in a folder of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from arrayrqmc.pipeline.compiler import code_cache
from arrayrqmc.pipeline.compiler.jit import cached


def tripled(x):
    return 3 * x


def compiles(value=2, version="1"):
    """Whether a call has to compile, as in a new process."""
    kernel = cached(tripled, version)
    assert kernel(value) == 3 * value
    return bool(kernel.stats.cache_misses)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ARRAYRQMC_CACHE", str(tmp_path))
    return code_cache.cache_folder()


def test_code_is_kept_for_each_signature_and_source():
    calls = [(2, "1"), (2.5, "1"), (2, "2")]
    assert [compiles(*call) for call in calls * 2] == [True] * 3 + [False] * 3


def test_an_install_in_another_place_finds_the_same_code(monkeypatch):
    assert compiles()
    monkeypatch.setattr(tripled, "__code__", tripled.__code__.replace(co_filename="elsewhere/kernels.py"))
    assert not compiles()


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-100],
        lambda content: content[:2000] + bytes(byte ^ 1 for byte in content[2000:2008]) + content[2008:],
    ],
    ids=["emptied", "cut short", "changed"],
)
def test_a_damaged_file_costs_one_compilation(folder, damage):
    compiles()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_folder_that_takes_nothing_costs_a_compilation_each_time(folder, monkeypatch):
    def full(*_):
        raise OSError(122, "Disk quota exceeded")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert [compiles(), compiles()] == [True, True]
    folder.rmdir()  # No draft is left in it.
    folder.touch()
    assert [compiles(), compiles()] == [True, True]


@pytest.mark.study
def test_another_processor_has_files_of_its_own(folder):
    script = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import {__name__} as test; "
    other = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", script + "assert test.compiles()"], env=other, check=True)
    (theirs,) = folder.iterdir()
    assert compiles()
    (ours,) = set(folder.iterdir()) - {theirs}
    ours.write_bytes(theirs.read_bytes())
    assert [compiles(), compiles()] == [True, False]


def test_the_folder_keeps_to_its_size_and_drops_what_was_used_longest_ago(folder, monkeypatch):
    compiles(version="used")
    (used,) = folder.iterdir()
    compiles(version="unused")
    (unused,) = set(folder.iterdir()) - {used}
    (folder / "notes.txt").write_bytes(bytes(100_000))
    for age, file in enumerate([folder / "notes.txt", used, unused]):
        os.utime(file, (age, age))
    assert not compiles(version="used")
    monkeypatch.setattr(code_cache, "MOST_BYTES", int(2.5 * used.stat().st_size))
    monkeypatch.setattr(code_cache.CodeCache, "_bytes_until_trim", 0)
    compiles(version="new")
    assert (used.exists(), unused.exists(), (folder / "notes.txt").exists()) == (True, False, True)
    assert not compiles(version="new")
