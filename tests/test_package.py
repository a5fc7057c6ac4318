"""The package as it is installed, and as its manual describes it."""

import ast
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from collections import defaultdict

import pytest
from conftest import ROOT, assert_within_errors, output_of, run

from arrayrqmc.sweeps import catalogue
from arrayrqmc.sweeps.reading.settings import KEYS

MAY_IMPORT = {"models": set(), "store": set(), "pipeline": {"models"}, "sweeps": {"models", "pipeline", "store"}}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_run_one_way():
    for folder, allowed in MAY_IMPORT.items():
        for path in (ROOT / folder).rglob("*.py"):
            depth, nodes = len(path.relative_to(ROOT).parts), list(ast.walk(ast.parse(path.read_text("utf-8"))))
            froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
            assert {node.module.split(".")[0] for node in froms if node.level == depth} <= allowed, path
            outside = [node.module for node in froms if not node.level]
            outside += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
            barred = {"arrayrqmc", *(("dask", "distributed", "zarr") if folder in ("models", "pipeline") else ())}
            assert not {name.split(".")[0] for name in outside} & barred, path


def imports_of(folder):
    """Pairs of a source file and a module that it imports, each as the parts of its path."""
    for path in (ROOT / folder).rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module] if node.module else [name.name for name in node.names]
                yield from ((parts, (*parts[: -node.level], *name.split("."))) for name in names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_between_subfolders_run_one_way(folder):
    """At every depth. A loose file counts as a part of its own, and two of those may need each other."""
    needs = defaultdict(set)
    for source, module in imports_of(folder):
        depth = 1 + sum(source[:n] == module[:n] for n in range(1, len(source)))
        if min(len(source), len(module)) >= depth and source[depth - 1] != "__init__":
            needs[source[:depth]].add(module[:depth])
    for part in [part for part in needs if ROOT.joinpath(*part).is_dir()]:
        reached, new = set(), needs[part]
        while new:
            reached |= new
            new = {other for each in new for other in needs.get(each, ())} - reached
        assert part not in reached


def test_the_pipeline_knows_no_file_format_and_no_problem_knows_another():
    problems = {path.name for path in (ROOT / "pipeline" / "problems").iterdir() if path.is_dir()}
    for source, module in imports_of("pipeline"):
        assert module[:2] != ("models", "formats"), source
        if module[1] == "problems" and problems & set(module[2:3]):
            assert source[2] in (module[2], "__init__"), source


@pytest.mark.study
def test_the_wheel_is_whole_and_runs_beside_a_users_models_py(tmp_path):
    source, site, home = tmp_path / "source", tmp_path / "site", tmp_path / "home"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "*.zarr"))
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(site)
    files = [path for folder in MAY_IMPORT for path in (source / folder).rglob("*.*")]
    assert packed == {f"arrayrqmc/{path.relative_to(source).as_posix()}" for path in files}

    home.mkdir()
    (home / "models.py").write_text("from arrayrqmc.models.builtin.geo_queue import GeoQueue as Mine\n")
    # -S leaves out the editable install, so only the wheel can supply the package.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])}
    words = "-S -m arrayrqmc.sweeps run lt04-geo-queue --set model=models:Mine --dry-run --set k=4 --set point_sets=mc"
    done = subprocess.run([sys.executable, *words.split()], cwd=home, env=environment, capture_output=True, text=True)
    assert "20 to do" in done.stdout, done.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.study_where("gene|inventory|reactions|heston")
def test_examples_agree_with_monte_carlo_and_beat_it(path):
    results = run(path, overrides={"k": 10, "replications": 40})
    mc, ours = (results.sel(point_set=name, drop=True) for name in ("mc", "sobol-lms"))
    assert_within_errors(ours.estimate, (ours.std_error**2 + mc.std_error**2) ** 0.5, mc.estimate)
    assert (ours.vrf.isel(output=0, missing_dims="ignore") > 1.5).all()
    if path.stem == "reactions":
        assert_within_errors(ours.estimate, ours.std_error, ours.exact)
    if path.stem == "heston":
        assert ours.vrf.sel(sort="fitted-keys") > 3 * ours.vrf.sel(sort="price")


@pytest.mark.study
def test_the_post_analysis_script(tmp_path):
    results = run(ROOT / "examples" / "inventory.toml", tmp_path, overrides={"k": 8, "point_sets": "sobol-lms"})
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / "best_policy.py", tmp_path], text=True)
    assert f"at {results.estimate.sel(output='weekly_cost').min().item():.3f} a week" in printed


def blocks(page):
    return re.findall(
        r"^```(python|toml|csv|prism|console)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
@pytest.mark.filterwarnings("ignore:Warning")
@pytest.mark.study_where("README|tutorial|sbml|problems|prism|large-chains|models|sweeps")
def test_the_manuals_code_runs(page, here):
    """A block that begins with a file's name is saved under it. Others run in turn; `sh` blocks are left alone."""
    namespace, ran = {"__name__": "manual"}, 0
    shutil.copytree(ROOT / "examples", here / "examples")
    for language, code in blocks(page):
        if name := re.match(r"(?:#|//) (\S+\.(py|toml|csv|prism|props))\n", code):
            (here / name[1]).write_text(code, "utf-8")
        elif language == "console":
            for line in re.findall(r"^\$ arrayrqmc (.*)", code, re.MULTILINE):
                output_of(*shlex.split(line, comments=True))
                ran += 1
        else:
            assert language == "python"
            script = here / f"block-{ran}.py"  # A jump chain compiles from its source.
            script.write_text(code, "utf-8")
            exec(compile(code, script, "exec"), namespace)
            ran += 1
    assert ran


def test_every_public_name_and_key_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    public = [name for folder in MAY_IMPORT for name in importlib.import_module(f"arrayrqmc.{folder}").__all__]
    named = [name for names in catalogue().values() for name in names]
    assert [name for name in (*public, *KEYS, *named) if not re.search(rf"[`\[]{name}\b", manual)] == []
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in public if f"`{name}`" not in reference] == []
