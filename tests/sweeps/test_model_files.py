"""Properties against answers from a chain's matrix, and sweeps whose model is a file."""

import warnings

import numpy as np
import pytest
from conftest import assert_same_results, assert_within_errors, run
from scipy.linalg import expm

from arrayrqmc.models import ModelError
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import SweepError, estimate

WALK = """{kind}
module walk
  x : [0..4] init 1;
  [up] x < 4 -> 0.3 : (x' = x + 1) + 0.2 : true + 0.5 : (x' = max(x - 1, 0));
  [] x = 4 -> (x' = 2);
endmodule
rewards "both" x > 0 : x; [up] x = 1 : 5; endrewards
"""
X = np.arange(5)
MOVES = np.array([[0.7, 0.3, 0, 0, 0], [0.5, 0.2, 0.3, 0, 0], [0, 0.5, 0.2, 0.3, 0], [0, 0, 0.5, 0.2, 0.3], X == 2])
EARNED, START, ANY = X + 5.0 * (X == 1), X == 1, X >= 0


def after(time, kind, moving):
    """The transition matrix if only the states that are `moving` do. Every state's rates sum to 1."""
    moves = np.where(moving[:, None], MOVES, np.eye(5))
    return expm((moves - np.eye(5)) * time) if kind == "ctmc" else np.linalg.matrix_power(moves, time)


def until(kind, hold, goal, low=0, high=4000):
    law = START @ after(low, kind, hold) * hold if kind == "ctmc" and low else START * 1.0
    for _ in range(low if kind == "dtmc" else 0):
        law = (law * hold) @ MOVES
    return law @ after(high - low, kind, hold & ~goal) @ goal


def cumulative(kind, time):
    if kind == "dtmc":
        return sum(START @ after(step, kind, ANY) @ EARNED for step in range(time))
    joined = np.block([[MOVES - np.eye(5), EARNED[:, None]], [np.zeros((1, 6))]])
    return expm(joined * time)[1, 5]


def until_the_top(costs):
    return np.linalg.solve(np.eye(4) - MOVES[:4, :4], costs[:4])[1]


def cases(kind):
    step = int(kind == "dtmc")
    return {
        "P=? [ x>0 U x=4 ]": until(kind, X > 0, X == 4),
        "P=? [ F<5 x=3 ]": until(kind, ANY, X == 3, high=5 - step),
        "P=? [ x>0 U[2,6] x!=2 ]": until(kind, X > 0, X != 2, 2, 6),
        "P=? [ x>0 U>3 x=4 ]": until(kind, X > 0, X == 4, 3 + step),
        "P=? [ x>0 U=3 x<2 ]": until(kind, X > 0, X < 2, 3, 3),
        "P=? [ G[1,4] x<3 ]": 1 - until(kind, ANY, X >= 3, 1, 4),
        "P=? [ x>0 W<=6 x=3 ]": 1 - until(kind, X != 3, X == 0, high=6),
        "P=? [ X x=1 ]": 0.2,
        'R{"both"}=? [ C<=4 ]': cumulative(kind, 4),
        "R=? [ I=4 ]": START @ after(4, kind, ANY) @ X,
        "R{1}=? [ F x=4 ]": until_the_top(EARNED),
        "T=? [ F x=4 ]": until_the_top(np.ones(5)),
    }


def one_cell(wanted, **more):
    sweep = {"model": "walk.prism", "property": wanted, "point_sets": "sobol-lms", "k": 8, "replications": 24}
    return run(sweep | more, workers=1).squeeze()


@pytest.mark.parametrize(("kind", "wanted"), [(kind, wanted) for kind in ("ctmc", "dtmc") for wanted in cases(kind)])
def test_each_kind_of_property(here, kind, wanted):
    (here / "walk.prism").write_text(WALK.format(kind=kind))
    result, exact = one_cell(wanted), cases(kind)[wanted]
    assert_within_errors(result.estimate, result.std_error, exact)
    assert result.std_error < 0.02 * exact
    has_lead_in = kind == "ctmc" and any(window in wanted for window in ("U[", "U>", "G["))
    assert float(result.exact) == pytest.approx(np.nan if has_lead_in else exact, rel=1e-7, nan_ok=True)


@pytest.mark.parametrize(
    ("kind", "wanted", "exact"),
    [
        ("ctmc", "P=? [ x=0 U>=1 true ]", 0),
        ("ctmc", "P=? [ x=0 U>0 true ]", 0),
        ("ctmc", "P=? [ x=0 U[0,0] x=1 ]", 1),
        ("dtmc", "P=? [ G<0 false ]", 1),
        ("dtmc", "R=? [ C<=0 ]", 0),
        ("dtmc", "R=? [ C<=1 ]", 6),
    ],
)
def test_properties_that_the_initial_state_settles(here, kind, wanted, exact):
    (here / "walk.prism").write_text(WALK.format(kind=kind))
    result = one_cell(wanted)
    assert (float(result.estimate), float(result.exact)) == (exact, exact)


@pytest.mark.parametrize(("engine", "seed"), [("compiled", 0), ("compiled", 1), ("chains", 0)])
@pytest.mark.study_where("chains|compiled-1")
def test_a_rare_target_after_a_lower_time_bound(here, engine, seed):
    (here / "walk.prism").write_text("ctmc module m x : int; [] true -> 1 : (x'=x+1) + x : (x'=x-1); endmodule")
    counts = np.arange(40)
    rates = np.diag(np.ones(39), 1) + np.diag(counts[1:], -1)
    generator = rates - np.diag(rates.sum(axis=1))
    exact = expm(generator)[0] @ expm(generator * (counts < 12)[:, None]) @ (counts >= 12)
    assert exact < 1e-8
    # A third of it comes from chains that are at 6 or more at the time 1, as 1 in 20,000 are.
    result = one_cell("P=? [ F[1,2] x>=12 ]", k=10, seed=seed, engine=engine)
    assert_within_errors(result.estimate, result.std_error, exact, within=0.2)


def test_rates_far_apart_raise_no_warning_of_numpys(here):
    slow = "[] x<2 -> 1e-9 : (x'=x+1); [] x=2 -> 1e4 : (x'=3); [] x=3 -> 1e4 : (x'=2);"
    for reward in (1.0, 1e300):
        (here / "walk.prism").write_text(
            f"ctmc module m x : [0..3]; {slow} endmodule rewards true : {reward}; endrewards"
        )
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            result = estimate("walk.prism", property="R=? [ C<=2 ]", k=6, workers=1)
        assert float(result.estimate) == pytest.approx(2 * reward)
        assert not [str(warning.message) for warning in raised if "encountered in" in str(warning.message)]


@pytest.mark.parametrize("engine", ["chains", "compiled"])
def test_a_fault_far_from_the_start_names_its_command(here, engine):
    (here / "walk.prism").write_text("ctmc module m x : [0..300];\n[go] true -> 9 : (x'=x+1); endmodule")
    message = r"walk.prism, line 2, column 1: the command \[go\] of module m takes x to 301, .* \(x=300\)"
    with pytest.raises((SweepError, RuntimeError), match=message):
        estimate("walk.prism", property="T=? [ F x<0 | x>400 ]", engine=engine, k=4, workers=1)


def test_a_deadlock_beyond_the_search_makes_a_reward_infinite(here):
    (here / "walk.prism").write_text("ctmc module m x : [0..5000]; [] x < 5000 -> (x'=x+1); endmodule")
    with pytest.raises((SweepError, RuntimeError), match=r"infinite.* \(x=5000\)"):
        estimate("walk.prism", property="T=? [ F x<0 ]", engine="compiled", k=4, workers=1, control="none")


BIRTHS = """ctmc const int K; const double k; const double t;
module m x : [0..K]; [] x < K -> k : (x' = x + 1); endmodule"""


def test_constants_whose_names_differ_by_case_or_are_taken(here):
    (here / "m.prism").write_text(BIRTHS)
    (here / "m.props").write_text('const double T;\n"time": T=? [ F x=K ]\n"full": P=? [ F<=T-t x=1 ]')
    sweep = {"model": "m.prism", "property": "m.props:full", "point_sets": "sobol-lms", "k": 6, "replications": 8}
    sweep |= {"parameters": {"K": 1, "T": 9.0, "t": 0.5}, "grid": {"k": [1.0, 2.0]}}
    results = run(sweep, overrides={"T": 2.0, "k": 7, "grid.t": [1.0, 1.5]}, workers=1)
    assert results.estimate.dims == ("k_", "t_", "point_set", "k")
    assert results.k.item() == 7
    np.testing.assert_allclose(results.exact, 1 - np.exp(-results.k_ * (2.0 - results.t_)))
    result = estimate("m.prism", property="m.props:1", K=3, k_=2.0, t=0, k=5, workers=1, control="none")
    assert float(result.estimate) == pytest.approx(1.5)


def test_a_store_holds_one_text_and_one_property_and_workers_need_no_file(here):
    from distributed import Client

    path, text = here / "walk.prism", WALK.format(kind="ctmc")
    sweep = {"model": "walk.prism", "property": "R=? [ I=2 ]", "point_sets": "sobol-lms", "k": 5, "replications": 4}
    path.write_text(text)
    first = run(sweep, "s.zarr", workers=1)
    path.write_text(f"// A comment.\n{text}")
    assert_same_results(run(sweep | {"property": "R=?[I=2]"}, "s.zarr", workers=1), first)
    with pytest.raises(StoreError, match="another property, or other contents"):
        run(sweep | {"property": "R=? [ I=3 ]"}, "s.zarr")
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert_same_results(run(sweep, client=client), first)
    path.write_text(text.replace("0.3", "0.4"))
    with pytest.raises(StoreError, match="another property, or other contents"):
        run(sweep, "s.zarr")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"property": None}, "needs one property"),
        ({"property": "m.props"}, "takes one property, and m.props has 2"),
        ({"property": "m.props:tme"}, "Did you mean 'time'"),
        ({"property": "n.props:time"}, "no file of properties"),
        ({"problem": "reach"}, 'matter for problem = "mean"'),
        ({"model": "n.prism"}, "Cannot read"),
        ({"model": "mm1", "problem": "mean"}, "for a model that is a file"),
        ({"parameters": {"K": 1.5}}, "K = 1.5 is not valid"),
        ({"parameters": {"K": 1}}, "no value is given for k, t"),
    ],
)
def test_wrong_sweeps(here, change, message):
    (here / "m.prism").write_text(BIRTHS)
    (here / "m.props").write_text('"time": T=? [ F x=K ]; P=? [ F x=1 ]')
    with pytest.raises((SweepError, ModelError), match=message):
        run({"model": "m.prism", "property": "m.props:time"} | change, workers=1)
