"""`check`, from Python and from the command line."""

import csv
import math

import numpy as np
import pytest
import xarray as xr
from conftest import assert_within_errors, command, output_of
from scipy import stats

from arrayrqmc.sweeps import SweepError, check, open_results, table
from arrayrqmc.sweeps.checking.constants import read_constants
from arrayrqmc.sweeps.checking.sample_sizes import RoundResult, SampleSize, best_of, larger, untried
from arrayrqmc.sweeps.reading.sweep import load
from arrayrqmc.sweeps.reading.sweep_file import parse_settings

pytestmark = pytest.mark.filterwarnings("ignore:(Warning|Note|Failed):RuntimeWarning")

ARRIVALS = """ctmc
const double r;
module m x : [0..60]; [] x < 60 -> r : (x' = x + 1); endmodule
rewards true : x; endrewards
"""


@pytest.fixture
def arrivals(here):
    (here / "m.sm").write_text(ARRIVALS)
    return "m.sm"


def test_constants_as_prisms_users_write_them():
    read = read_constants(["N=16:16:64, p=0.1:0.1:0.3,", "n=-1:1", "b=True,T=2e3"])
    assert read == {"N": [16, 32, 48, 64], "p": [0.1, 0.2, 0.3], "n": [-1, 0, 1], "b": [True], "T": [2000.0]}
    read = read_constants("p=1/3,q=0:1/3:1,n=2^3:pow(3, 2),m=+max(1,(2)),r=1-1e-3")
    assert read == {"p": [1 / 3], "q": [0, 1 / 3, 2 / 3, 1], "n": [8, 9], "m": [2], "r": [0.999]}
    assert [type(values[0]) for values in read.values()] == [float, float, int, int, float]
    for wrong in ("p=1/0", "p=0/0", "p=1/", "b=false:true", "N=1:2:3:4", "N=9^99"):
        with pytest.raises(SweepError, match="is not valid"):
            read_constants(wrong)
    for wrong in ("N", "N=1,N=2", "N=3:1", "N=1:0:3", "N=x", "p=0,5", "N=1:1e9", "a=1:200,b=1:200", "N=nan"):
        with pytest.raises(SweepError):
            read_constants(wrong)


def test_the_precision_is_reached_and_a_store_keeps_the_rounds(arrivals):
    terms = {"precision": 5e-4, "out": "s.zarr", "workers": 1}
    results = check(arrivals, "P=? [ F<=T x=2 ]", {"r": [1, 2], "T": 1.5}, **terms)
    assert_within_errors(results.estimate, results.std_error, stats.poisson.sf(1, 1.5 * results.r))
    assert (results.ci_high - results.estimate <= 5e-4 * results.estimate).all()
    assert open_results("s.zarr").sizes["k"] > 1
    again = check(arrivals, "P=? [ F<=T x=2 ]", "r=2,T=1.5", **terms)
    assert float(again.estimate) == float(results.estimate.sel(r=2))


def test_bounds_are_true_false_or_undecided(arrivals):
    chance = stats.poisson.sf(11, 1.0)
    bounds = ["P<1e-6 [ F<=1 x>11 ]", "P>=1e-6 [ F<=1 x>11 ]", f"P<{chance} [ F<=1 x>11 ]"]
    bounds += ["P>0.99999999 [ G<=1 x<=11 ]", "T<100 [ F x=61 ]"]
    results = check(arrivals, ";".join(bounds), "r=1", precision=0.1, confidence=0.9999, workers=1)
    assert results.verdict.values.tolist() == ["true", "false", "undecided", "true", "false"]
    assert_within_errors(results.estimate[:4], results.std_error[:4], np.array([chance] * 3 + [1 - chance]))
    assert results.estimate[4] == math.inf


def test_the_time_ends_the_rounds(arrivals, here):
    result = check(arrivals, "P=? [ F[1,2] x=2 ]", "r=1", precision=1e-9, seconds=1e-3, workers=1)
    assert "The time ran out" in result.warning.item()
    assert (int(result.chains), result.method.item()) == (SampleSize().chains, "sobol-lms")
    solved = check(arrivals, "R=? [ I=2 ]", "r=1", precision=1e-9, seconds=1e-3, workers=1)
    assert (solved.method.item(), float(solved.estimate)) == ("exact", pytest.approx(2.0))


def test_sample_sizes_grow_within_the_time_and_turn_to_a_cheaper_method():
    first = SampleSize()
    a_little = larger(first, excess=1.5, affordable=99)
    assert a_little.k == first.k
    assert 1.5 <= a_little.replications / first.replications <= 2.0
    assert larger(first, excess=1e6, affordable=99) == first._replace(k=first.k + 4)
    assert larger(first, excess=1e6, affordable=4) == first._replace(k=first.k + 2)
    assert larger(first, excess=1e6, affordable=0.1) is None
    outcomes = [RoundResult(first, excess=1e4, steps=1e6, is_compiled=True, is_controlled=False)]
    outcomes.append(outcomes[0]._replace(sample_size=untried(outcomes, has_control=True)))
    assert best_of(outcomes).sample_size.point_set == "mc"
    assert untried(outcomes, has_control=False) is None
    outcomes.append(RoundResult(untried(outcomes, has_control=True), 50.0, 1e6, is_compiled=True, is_controlled=True))
    assert best_of(outcomes).sample_size.method == ("sobol-lms", "auto")
    assert untried(outcomes, has_control=True) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"const": "R=1"}, "constant 'R'. Did you mean 'r'"),
        ({"const": None}, "no value is given for r"),
        ({"precision": 5}, "give 0.05"),
        ({"confidence": 95}, "confidence"),
        ({"model": "m.txt"}, "Cannot read"),
        ({"properties": "P=? [ F G x=1 ]"}, "LTL"),
    ],
)
def test_wrong_checks(arrivals, arguments, message):
    with pytest.raises(ValueError, match=message):
        check(**{"model": arrivals, "properties": "R=? [ I=1 ]", "const": "r=1"} | arguments)


@pytest.mark.study
def test_the_command_answers_what_it_can(arrivals, here):
    (here / "m.csl").write_text('const T;\n"count": R=? [ I=T ]\n"nested": P=? [ F S>0.5 [ x=1 ] ]\nT<5 [ F x=3 ]')
    words = "check m.sm m.csl --const r=2 --const T=1:2 --csv --out kept --scheduler processes --workers 1"
    done = command(*words.split(), status=1)
    first, second, nested, time = csv.DictReader(done.stdout.splitlines())
    for row in (first, second):
        assert_within_errors(float(row["estimate"]), float(row["std_error"]), 2.0 * int(row["T"]))
    assert "m.csl, line 3, column 11: nested operators" in nested["failure"]
    assert (time["verdict"], time["T"], float(time["estimate"])) == ("true", "", 1.5)
    assert sorted(path.name for path in (here / "kept").iterdir()) == ["3.zarr", "count.zarr"]


def test_a_deadlock_is_any_state_without_a_rate(here):
    (here / "decay.prism").write_text("ctmc module m n : [0..1] init 1; [] true -> n : (n' = 0); endmodule")
    assert float(check("decay.prism", 'P=? [ F<=1 "deadlock" ]').exact) == pytest.approx(1 - math.exp(-1))


def test_a_weak_until_with_a_lower_bound_is_prisms(here):
    (here / "line.prism").write_text("dtmc module m x : [0..2]; [] true -> (x' = min(x + 1, 2)); endmodule")
    assert check("line.prism", "P=? [ x=0 W>=2 false ]", seconds=0.1).estimate == 1


@pytest.mark.parametrize("kind", ["dtmc", "ctmc"])
def test_a_loop_without_the_goal_has_its_probability(here, kind):
    commands = "[] x=0 -> 0.3 : (x'=1) + 0.7 : (x'=2); [] x>1 -> (x'=5-x);"
    (here / "m.prism").write_text(f"{kind} module m x : [0..3]; {commands} endmodule")
    found, exact = check("m.prism", "P=? [ F x=1 ]; P=? [ G x!=1 ]", workers=1), np.array([0.3, 0.7])
    assert_within_errors(found.estimate, found.std_error, exact)
    assert (found.std_error < 0.005).all()
    assert found.exact.values == pytest.approx(exact)


def test_answers_that_need_no_run_have_no_warning_and_a_safe_csv(arrivals, here):
    (here / "m.csl").write_text('"=1+1": P=? [ F<=0 x=1 ]; "@a": T=? [ F x>n ]; P>=1 [ G<=2 x<=60 ]')
    rows = csv.DictReader(output_of("check", "m.sm", "m.csl", "--const", "r=1,n=-1", "--csv").splitlines())
    shown = [[row[key] for key in ("property", "n", "estimate", "verdict", "chains", "warning")] for row in rows]
    assert shown == [
        ["'=1+1", "", "0.0", "", "0", ""],
        ["'@a", "-1", "0.0", "", "0", ""],
        ["P>=1 [ G<=2 x<=60 ]", "", "1.0", "true", "0", ""],
    ]


@pytest.mark.filterwarnings("error")
def test_a_table_shows_an_infinite_estimate_without_a_warning():
    values = dict.fromkeys(("estimate", "ci_low", "ci_high", "std_error"), ("k", [math.inf]))
    assert table(xr.Dataset(values, {"k": [8]})).split()[-2:] == ["8", "inf"]


def test_a_filter_over_no_reachable_state(here):
    (here / "m.prism").write_text("dtmc module m x : [0..3]; [] x=0 | x=2 -> (x'=x+1); endmodule")
    wanted = ";".join(f"filter({kind}, P>0.5 [ F x=3 ], x=2)" for kind in ("exists", "forall", "state"))
    found = check("m.prism", wanted)
    assert found.verdict.values.tolist() == ["false", "true", ""]
    assert "that the model can reach" in found.failure.values[2]
    assert "false" in output_of("check", "m.prism", wanted.split(";")[0])


def test_a_sweep_takes_an_expression_for_a_constant(arrivals):
    sweep = {"model": arrivals, "property": "R=? [ I=t ]", "parameters": {"t": "2^3"}}
    for setting, rates in (("r=1/3", [1 / 3]), ("grid.r=1/4,1/2", [0.25, 0.5])):
        points = load(sweep, parse_settings([setting])).points
        assert [(point.model.r, point.model.horizon) for point in points] == [(rate, 8) for rate in rates]


def test_settings_tell_k_from_a_swept_constant_and_keep_a_property_whole(here):
    (here / "line.prism").write_text("ctmc const K; module m x : [0..K]; [] x < K -> (x' = x + 1); endmodule")
    settings = parse_settings(["k=6", "property=P=? [ F[1,2] x=K ]"])
    sweep = load({"model": "line.prism", "grid": {"K": [2, 3]}}, settings)
    assert (sweep.settings.k, len(sweep.points)) == ((6,), 2)
