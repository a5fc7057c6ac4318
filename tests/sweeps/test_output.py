import csv
import io
import os
import pty
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from conftest import BIN, command, output_of, run
from matplotlib import pyplot

from arrayrqmc import sweeps
from arrayrqmc.models.builtin import MODELS
from arrayrqmc.sweeps import SweepError, table
from arrayrqmc.sweeps.output.advice import advice
from arrayrqmc.sweeps.output.best import best_method
from arrayrqmc.sweeps.output.terminal import summary_text

HOSTILE = ("<script>alert(1)</script>", "=1+1", r"_a & 5% $\frac$ #1")


class Labelled(MODELS["geo-queue"]):
    outputs = HOSTILE

    def cost(self, customers):
        return customers, 2 * customers, 3 * customers

    def final_cost(self, customers):
        return 0.0


@pytest.fixture(scope="module")
def means():
    return run({"problem": "mean", "model": Labelled, "k": [4, 6, 8], "replications": 10})


@pytest.fixture(scope="module")
def times():
    return run({"problem": "hitting-time", "model": "mm1", "k": [5, 7], "replications": 10, "experiments": 3})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_csv_has_every_digit_and_no_formula(means):
    rows = list(csv.DictReader(io.StringIO(table(means, "csv"))))
    assert [float(row["estimate"]) for row in rows] == means.estimate.values.ravel().tolist()
    assert [row["output"] for row in rows[:3]] == [HOSTILE[0], "'=1+1", HOSTILE[2]]
    assert {"point_set", "k", "ci_low", "exact", "vrf", "variance_slope", "warning"} <= rows[0].keys()


def test_latex_escapes_labels(means):
    text = table(means, "latex")
    assert r"\_a \& 5\% \$\textbackslash{}frac\$ \#1" in text
    assert len({len(re.findall(r"(?<!\\)&", line)) for line in text.splitlines() if "&" in line}) == 1


def test_text_is_rounded_to_the_interval(times):
    one = times.sel(point_set="mc", k=7, estimator="exponential", q=[0.5])
    _, value, half, exact, *_ = map(float, table(one).splitlines()[2].split())
    assert abs(value - one.estimate.item()) < half / 10
    assert half == pytest.approx((one.ci_high - one.estimate).item(), rel=0.05)
    assert exact == pytest.approx(323028.198847, abs=0.1)
    assert table(times, variable="cdf").count("\n") == times.cdf.size + 2
    with pytest.raises(SweepError, match="Did you mean 'mean_time'"):
        table(times, variable="meantime")


def test_plots_draw_the_results(means, times):
    lines = sweeps.plot_variance(means.isel(output=0)).lines
    np.testing.assert_array_equal(lines[2].get_ydata(), means.variance.sel(point_set="sobol-lms").isel(output=0))
    assert re.fullmatch(r"mc  \(slope -\d\.\d\d\)", lines[0].get_label())
    ax = sweeps.plot_reduction(means)
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 3
    ax = sweeps.plot_cdf(times.sel(point_set="mc"))
    assert [line.get_label() for line in ax.lines] == ["exponential", "exact", "convolution"]
    assert len(ax.collections) == 2
    first = sweeps.plot_errors(times, measure="mse", variable="cdf").lines[0]
    np.testing.assert_array_equal(first.get_ydata(), times.cdf_mse.isel(point_set=0, k=-1, estimator=0))
    stages = run({"problem": "splitting", "model": "mm1", "k": 6, "levels": 5, "replications": 3})
    assert len(sweeps.plot_levels(stages).lines[0].get_xdata()) == 5
    with pytest.raises(SweepError, match="needs 'cdf'"):
        sweeps.plot_cdf(means)


@pytest.mark.study
def test_an_estimate_is_plotted_against_a_parameter_with_its_band(tmp_path):
    grid = {"sort": ["key", "none"], "threshold": [9, 3, 6]}
    results = run({"problem": "splitting", "model": "mm1", "k": [6, 8], "replications": 8, "grid": grid})
    one = results.sel(sort="key", point_set="sobol-lms")
    ax = sweeps.plot_estimate(one)
    line, exact = ax.lines
    expected = one.sel(k=8).sortby("threshold")
    np.testing.assert_array_equal(line.get_data(), [[3, 6, 9], expected.estimate])
    np.testing.assert_array_equal(exact.get_ydata(), expected.exact)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*expected.ci_low.values, *expected.ci_high.values}
    assert (ax.get_xlabel(), ax.get_yscale()) == ("threshold", "log")
    labels = sweeps.plot_estimate(results.sel(threshold=3), variable="mean_time").get_xticklabels()
    assert [label.get_text() for label in labels] == ["key", "none"]
    assert len(sweeps.plot_estimate(sweeps.derive(one, np.log)).lines) == 1
    assert "Estimates against threshold" in Page(sweeps.report(results, tmp_path / "page.html")).text
    with pytest.raises(SweepError, match="needs a swept parameter"):
        sweeps.plot_estimate(one.sel(threshold=3))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_labels_stay_text(means, times, tmp_path):
    page = Page(sweeps.report(means, tmp_path / "means.html"))
    assert "script" not in page.tags
    assert all(label in page.text for label in (*HOSTILE, "numba", "replications = 10"))
    assert len(page.sources) == 6
    assert all(source.startswith("data:") for source in page.sources)
    assert "Mean squared error" in Page(sweeps.report(times, tmp_path / "times.html")).text


@pytest.mark.study
def test_from_new_to_a_report_on_the_command_line(here):
    command("new", "my-queue")
    assert "exists already" in command("new", "my-queue", status=2).stderr
    forecast = command("run", "my-queue.toml", "--dry-run").stdout
    assert re.search(r"Cells: +12\nRandomizations: +600 to do\nTasks.*\nEstimated time.*\nMemory for a task", forecast)
    assert not (here / "my-queue.zarr").exists()
    done = command("run", "my-queue.toml")
    assert done.stdout.endswith("Store: my-queue.zarr\n")
    assert "600 of 600 randomizations" in done.stderr
    assert "\x1b" not in done.stderr
    _, every_cell = command("show", "my-queue.zarr").stdout.split("\n\n", 1)
    assert every_cell in done.stdout
    assert output_of("show", "my-queue.zarr", "--csv").count("\n") == 25
    command("report", "my-queue.zarr")
    assert "mean_wait" in Page(here / "my-queue.html").text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run hiting-time", "Did you mean 'hitting-time'"),
        ("show absent", "no store at absent"),
        ("run hitting-time --scheduler thread", "Did you mean 'threads'"),
    ],
)
@pytest.mark.study_where("absent|thread")
def test_bad_input_exits_with_2(here, words, message):
    assert message in command(*words.split(), status=2).stderr


def test_list_names_everything(here):
    listed = output_of("list")
    assert all(name in listed for name in ("llt08-table-1", "ornstein-uhlenbeck", "sobol-owen", "hilbert", "gamma"))
    assert not list(here.iterdir())


@pytest.mark.study
def test_a_terminal_gets_a_bar_with_the_time_left(here):
    screen, terminal = pty.openpty()
    words = (
        "run",
        "llt08-table-1",
        "--set=k=15",
        "--set=rho=0.8",
        "--set=point_sets=sobol-lms",
        "--set=replications=1e5",
    )
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "150"}
    with subprocess.Popen([BIN / "arrayrqmc", *words], stderr=terminal, env=environment) as process:
        os.close(terminal)
        seen = b""
        while b" left" not in seen:
            seen += os.read(screen, 4096)
        process.kill()
    os.close(screen)
    assert "━".encode() in seen


def test_help_imports_nothing_heavy():
    code = "import sys, arrayrqmc.sweeps.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "numba", "dask", "xarray", "pydantic"} & set(loaded)


@pytest.mark.study
def test_a_second_run_compiles_nothing_even_with_other_parameters(here):
    command("new", "mine")
    code = """
import sys
from numba.core import event
from arrayrqmc.sweeps import run
with event.install_recorder("numba:compile") as recorder:
    run("mine.toml", overrides={"k": 8, "replications": 2, "arrival_rate": float(sys.argv[1])})
    run("hitting-time", overrides={"k": 8, "replications": 40})
    run("dlt05-table-1", overrides={"k": 8, "replications": 2, "levels": 16})
print(len(recorder.buffer))
"""
    runs = [subprocess.run([sys.executable, "-c", code, rate], capture_output=True, text=True) for rate in "12"]
    assert runs[1].stdout == "0\n", runs[1].stderr


def test_the_answer_comes_first_and_is_that_of_the_shortest_sound_interval(means, tmp_path):
    answer, comparison = summary_text(means).split("The methods compared")
    assert re.findall(r"(mc|sobol-lms) +(\d+)$", answer, re.MULTILINE) == [("sobol-lms", "8")] * 3
    assert "vrf" in comparison and "vrf" not in answer
    page = sweeps.report(means.sel(point_set="sobol-lms"), tmp_path / "page.html").read_text("utf-8")
    assert page.index("<h2>Answer") < page.index("<h2>The methods compared")

    at_most = means.k == 8
    for change in ({"warning": means.warning.where(~at_most, "Doubt.")}, {"ci_high": means.ci_high + 1e3 * at_most}):
        assert best_method(means.assign(change)).k == 6
    blind = {name: 1e6 * means[name].where(~at_most, 0.0) for name in ("ci_low", "ci_high")}
    assert best_method(means.assign(blind | {"warning": means.warning.where(at_most, "Doubt.")})).k == 6


def test_a_small_gain_brings_a_tip(means):
    assert advice(means) == []
    assert 'sort = "auto"' in advice(means.assign(vrf=means.vrf.clip(max=2.0)))[0]


def test_derived_results_make_a_table(means):
    assert "± 95%" in table(sweeps.derive(means, lambda estimate: 2.0 * estimate))


@pytest.mark.study
def test_a_first_run_says_what_it_compiles(here):
    environment = os.environ | {"ARRAYRQMC_CACHE": str(here / "cache")}
    words = "run", "llt08-table-1", "--set", "k=3", "--set", "point_sets=mc", "--set", "replications=2"
    assert "Compiling the model" in command(*words, env=environment).stderr
    assert "Compiling" not in command(*words, "--overwrite", env=environment).stderr
