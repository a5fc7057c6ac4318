"""What commits 68e225a and fc53b6f released: names, arguments, flags, keys and stores. Take nothing out."""

import importlib
import inspect
import shutil

import numpy as np
import pytest
import typer
import xarray as xr
from conftest import ROOT, run

from arrayrqmc import models, sweeps
from arrayrqmc.store import StoreError
from arrayrqmc.sweeps import cli

FUNCTIONS = {
    "models.Empirical": lambda data, weights=None, interpolate=False: ...,
    "models.changed": lambda state, index, value: ...,
    "models.binomial": lambda u, trials, probability: ...,
    "models.discrete": lambda u, weights: ...,
    "models.exponential": lambda u, rate=1.0: ...,
    "models.gamma": lambda u, shape, scale=1.0: ...,
    "models.geometric": lambda u, probability: ...,
    "models.lognormal": lambda u, mu=0.0, sigma=1.0: ...,
    "models.normal": lambda u, mean=0.0, sd=1.0: ...,
    "models.poisson": lambda u, mean: ...,
    "models.weibull": lambda u, shape, scale=1.0: ...,
    "sweeps.catalogue": lambda: ...,
    "sweeps.check": (
        lambda model, properties, const=None, *, precision=0.01, seconds=60.0, confidence=0.95, seed=0, out=None,
        client=None, scheduler="threads", workers=None, progress=False: ...
    ),
    "sweeps.derive": lambda store, function: ...,
    "sweeps.dry_run": lambda sweep, out=None, *, overrides=None, batch=None: ...,
    "sweeps.estimate": lambda model, problem=None, *, point_set="sobol-lms", k=14, **settings: ...,
    "sweeps.new": lambda name: ...,
    "sweeps.open_replications": lambda store: ...,
    "sweeps.open_results": lambda store, *, q=None, t=None, estimators=None, confidence=None: ...,
    "sweeps.plot_cdf": lambda results, ax=None, *, error=False: ...,
    "sweeps.plot_course": lambda results, ax=None: ...,
    "sweeps.plot_estimate": lambda results, ax=None, *, along=None, variable="estimate": ...,
    "sweeps.plot_errors": lambda results, ax=None, *, measure="error", variable="estimate": ...,
    "sweeps.plot_levels": lambda results, ax=None: ...,
    "sweeps.plot_reduction": lambda results, ax=None, *, efficiency=False: ...,
    "sweeps.plot_variance": lambda results, ax=None: ...,
    "sweeps.reduction_factors": lambda results: ...,
    "sweeps.report": lambda results, out: ...,
    "sweeps.run": (
        lambda sweep, out=None, *, overrides=None, client=None, scheduler="threads", workers=None, batch=None,
        overwrite=False, keep_rows=False, progress=False: ...
    ),
    "sweeps.slopes": lambda results: ...,
    "sweeps.table": lambda results, format="text", *, variable="estimate": ...,
}  # fmt: skip

# A method's entry is how many arguments it takes; an attribute's is its default.
SHARED_METHODS = {"check": 0, "exact": 0, "target": 1, "score": 1, "returned": 1}
SHARED_ATTRIBUTES = {"start": None, "outputs": ("cost",), "horizon": None, "score_range": None}
MEMBERS = {
    "Recurrence": (
        {"step": 3, "cost": 2, "step_cost": 3, "step_time": 3, "biased_step": 3, "stop": 2, "key": 2},
        {"uniforms_per_step": 1, "uniforms_at_start": 1},
    ),
    "JumpChain": (
        {"jumps": 1, "biased_jumps": 1, "cost": 1, "final_cost": 1, "stop": 1, "key": 1},
        {"continuous": True, "max_rate": None},
    ),
}

COMMANDS = {
    "run": "sweep --out --scheduler --workers --set --dry-run --batch --overwrite --keep-rows",
    "check": """model properties --const -const --property --precision --seconds --confidence --seed --csv --out
        --scheduler --workers""",
    "show": "store --csv --latex --variable",
    "report": "store --out",
    "list": "",
    "new": "name",
}

NAMES = {
    "sweeps": """dlt05-table-1 dlt05-table-2 gnt20-figure-1 gnt20-figure-2 gnt20-figure-3 gnt20-figure-4 gnt20-figure-5
        gnt20-figure-6 hitting-time-full hitting-time llt08-table-1 llt08-table-2 llt08-table-3 llt08-table-4
        llt08-table-5-three llt08-table-5 llt08-table-6-three llt08-table-6 llt08-table-7 llt08-table-8
        lt04-finite-queue lt04-gambler lt04-geo-queue lt04-geo-steps nt22-figure-3""",
    "point sets": """mc sobol-lms sobol-shift sobol-owen sobol-lms-natural lattice lattice-baker korobov korobov-baker
        stratified niederreiter classical-sobol classical-korobov classical-korobov-baker""",
    "sorts": "key auto fitted-keys fitted-value batch split hilbert none",
    "estimators": "exponential convolution corrected gamma bootstrap empirical",
}

PARAMETERS = {
    "mm1": "arrival_rate service_rate threshold",
    "hrms": "types redundancy needed failure_rate repair_rate",
    "lindley": "rho customers d",
    "lindley-cycle": "rho c",
    "series": "arrival_rate service_rates steps threshold",
    "asian": "spot strike rate volatility maturity observations spacing",
    "ruin": "premium_rate claim_rate mean_claim reserve",
    "geo-queue": "arrival_probability service_probability servers steps",
    "gi-g-c": "servers arrival_rate service_rate arrival_variation service_variation patience",
    "gambler": "capital games",
    "finite-queue": "arrival_rate service_rate capacity max_batch horizon",
    "ornstein-uhlenbeck": "reversion volatility spacing start threshold",
    "tandem": "arrival_rate service_rates threshold importance",
    "matrix": "matrix entries start_state target_states costs final_costs horizon",
}

SETTINGS = {
    "description": "Every key",
    "point_sets": ["sobol-lms"],
    "k": [5],
    "replications": 4,
    "seed": 2,
    "confidence": 0.9,
    "experiments": 1,
    "relative_half_width": 0.9,
    "max_replications": 4,
    "max_steps": 10_000,
    "exact": False,
    "debug": False,
    "common_random_numbers": False,
    "sort": "key",
}
ENGINES = ["auto", "chains", "counts"]
SWEEPS = {
    "mean": {
        "model": "geo-queue",
        "grid": {"engine": ENGINES, "precision": [1e-8], "per_step": [False, True, 3]},
    },
    "mean of fc53b6f": {
        "model": "finite-queue",
        "parameters": {"capacity": 3, "horizon": 2.0},
        "q": [0.5],
        "t": [1.0],
        "grid": {"engine": ["compiled"], "control": ["none", "fitted", "auto"]},
    },
    "hitting-time of fc53b6f": {"model": "mm1", "engine": "compiled", "importance_sampling": "fitted"},
    "reach": {
        "model": "mm1",
        "parameters": {"threshold": 2},
        "grid": {"method": ["auto", "plain", "splitting", "importance-sampling"]},
    },
    "steady-state": {
        "model": "geo-queue",
        "warm_up": "auto",
        "grid": {"method": ["auto", "cycles", "long-runs"], "control": ["none", "fitted", "auto"]},
    },
    "hitting-time": {
        "model": "mm1",
        "estimators": ["exponential"],
        "q": [0.5],
        "t": [10.0],
        "parameters": {"threshold": 2},
        "grid": {
            "engine": ENGINES,
            "importance_sampling": ["auto", "model", "zero-variance", "failure-biasing", "none"],
            "crude_share": ["auto", 0.5],
        },
    },
    "splitting": {
        "model": "mm1",
        "engine": "auto",
        "parameters": {"threshold": 3},
        "grid": {
            "levels": ["auto", 2, [1.0, 2.0]],
            "policy": ["fixed-assignment", "random-assignment", "fixed-splitting"],
            "splitting_factor": ["auto", 2.0],
            "population_cap": [2.0],
            "roulette": [False, True],
        },
    },
}

RESULTS = """estimate std_error ci_low ci_high degrees_of_freedom exact error variance vrf vrf_ci_low vrf_ci_high
    efficiency efficiency_ci_low efficiency_ci_high variance_slope variance_intercept variance_slope_std_error
    error_slope error_intercept error_slope_std_error completed missing chains work seconds warning failure"""

STORES = ["hitting-time", "mean", "splitting", "queue", "plant", "plant-splitting", "server"]
LATER_STORES = ["reach", "recurrence-reach", "steady-state", "compiled", "control", "quantiles", "prism", "sbml"]

ANSWERS = "estimate std_error ci_low ci_high exact verdict method chains seconds warning failure"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_take_the_released_arguments(name):
    """An argument may be added, if it has a default and comes after the released ones of its kind."""
    package, _, function = name.partition(".")
    module = importlib.import_module(f"arrayrqmc.{package}")
    assert function in module.__all__
    now = inspect.signature(getattr(module, function)).parameters
    released = inspect.signature(FUNCTIONS[name]).parameters
    for position, old in enumerate(released.values()):
        assert (now[old.name].kind, now[old.name].default) == (old.kind, old.default)
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(now).index(old.name) == position
    assert all(new.default is not new.empty for new in now.values() if new.name not in released)


@pytest.mark.parametrize("name", MEMBERS)
def test_models_have_the_released_members(name):
    kind, (methods, attributes) = getattr(models, name), MEMBERS[name]
    for method, count in (SHARED_METHODS | methods).items():
        assert len(inspect.signature(getattr(kind, method)).parameters) == 1 + count, method
    for attribute, default in (SHARED_ATTRIBUTES | attributes).items():
        assert getattr(kind, attribute) == default


def test_errors_are_value_errors():
    assert all(issubclass(kind, ValueError) for kind in (models.ModelError, sweeps.SweepError, StoreError))


def test_commands_have_the_released_flags():
    main = typer.main.get_command(cli.app)
    assert "--version" in [flag for option in main.params for flag in option.opts]
    for name, words in COMMANDS.items():
        assert set(words.split()) <= {flag for option in main.commands[name].params for flag in option.opts}


def test_the_catalogue_has_the_released_names():
    catalogue = sweeps.catalogue()
    for heading, names in NAMES.items():
        assert set(names.split()) <= catalogue[heading].keys()
    for model, parameters in PARAMETERS.items():
        assert set(parameters.split()) <= set(catalogue["models"][model].split(", "))


@pytest.mark.parametrize("problem", SWEEPS)
@pytest.mark.study_where("steady-state")
def test_every_released_key_and_value_runs_and_gives_the_released_variables(problem):
    results = run({"problem": problem.split()[0]} | SETTINGS | SWEEPS[problem])
    assert results.attrs["status"] == "complete"
    assert results.estimate.notnull().all()
    assert set(RESULTS.split()) <= set(results.data_vars)
    assert {"problem", "model", "confidence", "warnings", "sweep", "versions"} <= results.attrs.keys()


@pytest.fixture
def released(here):
    """Stores written by commit 68e225a, each beside its sweep file and model."""
    for archive in ("format-1.zip", "format-1-own-models.zip"):
        shutil.unpack_archive(ROOT / "tests" / "data" / archive, here)
    return here


def rows(store):
    with xr.open_zarr(store, group="replications", chunks=None) as units:
        return {name: unit.values for name, unit in units.data_vars.items()}


@pytest.mark.parametrize("name", STORES)
def test_stores_of_format_1_open_whole(released, name):
    stored = sweeps.open_results(f"{name}.zarr")
    xr.testing.assert_identical(stored, xr.open_zarr(f"{name}.zarr").load())
    assert stored.attrs["status"] == "complete"
    analysed = sweeps.open_results(f"{name}.zarr", confidence=0.95)
    # A reduction factor is a ratio of two squared errors, so it has four times their rounding.
    for variable, rounding in {"estimate": 1e-8, "std_error": 1e-7, "vrf": 4e-7, "completed": 0}.items():
        assert stored[variable].notnull().all()
        np.testing.assert_allclose(analysed[variable], stored[variable], rtol=rounding)
    np.testing.assert_array_equal(analysed.exact, stored.exact)


@pytest.mark.parametrize("name", STORES)
@pytest.mark.study_where("plant|queue|hitting-time")
def test_stores_of_format_1_resume_and_grow(released, name):
    sweep, store = f"{name}.toml", f"{name}.zarr"
    stored, before = sweeps.open_results(store), rows(store)
    assert sweeps.dry_run(sweep, store).randomizations.sum() == 0
    # A stored cell keeps the sort that "auto" meant in its day. A new one chooses.
    as_then = {"sort": ["key", "fitted-keys"]} if "sort" in stored.dims else {}
    np.testing.assert_allclose(run(sweep, overrides=as_then).estimate, stored.estimate, rtol=1e-8)

    more = {"k": [stored.k.item(), 8], "replications": 12}
    grown = run(sweep, store, overrides=more)
    assert (grown.completed == 12).all()
    for k, sorts in ((stored.k.item(), as_then), (8, {})):
        fresh = run(sweep, overrides=more | sorts | {"k": k})
        np.testing.assert_allclose(grown.estimate.sel(k=[k]), fresh.estimate, rtol=1e-8)
    after = rows(store)
    for unit, old in before.items():  # The rows hold their CPU seconds, which no second run would repeat.
        np.testing.assert_array_equal(after[unit][: len(old)], old)


@pytest.fixture
def later_released(here):
    """Stores written by commit fc53b6f, each beside its sweep file and model."""
    shutil.unpack_archive(ROOT / "tests" / "data" / "format-1-fc53b6f.zip", here)


@pytest.mark.parametrize("name", [*LATER_STORES, "check"])
def test_stores_of_the_second_release_open_whole(later_released, name):
    stored = sweeps.open_results(f"{name}.zarr")
    xr.testing.assert_identical(stored, xr.open_zarr(f"{name}.zarr").load())
    analysed = sweeps.open_results(f"{name}.zarr", confidence=0.95)
    assert stored.attrs["status"] == analysed.attrs["status"] == "complete"
    for variable in (key for key, values in stored.data_vars.items() if values.dtype.kind == "f"):
        np.testing.assert_allclose(analysed[variable], stored[variable], rtol=1e-6, err_msg=variable)


@pytest.mark.parametrize("name", LATER_STORES)
@pytest.mark.study_where("steady-state|reach|control|quantiles")
def test_stores_of_the_second_release_grow(later_released, name):
    """Where a method has been revised, the old rows stay apart, and the store still equals one that is new."""
    sweep, store, more = f"{name}.toml", f"{name}.zarr", {"k": [5, 6], "replications": 9}
    before = rows(store)
    grown = run(sweep, store, overrides=more)
    assert (grown.completed == 9).all()
    np.testing.assert_allclose(grown.estimate, run(sweep, overrides=more).estimate, rtol=1e-7)
    after = rows(store)
    for unit, old in before.items():
        np.testing.assert_array_equal(after[unit][: len(old)], old)


@pytest.mark.study
def test_the_store_of_a_released_check_grows(later_released):
    before = rows("check.zarr")
    answer = sweeps.check("shop.prism", "P=? [ F<=3 down=4 ]", precision=1e-4, out="check.zarr", workers=1)
    assert set(ANSWERS.split()) <= set(answer.data_vars)
    assert abs(answer.estimate - answer.exact) < 4.5 * answer.std_error < 3e-4 * answer.exact
    after = rows("check.zarr")
    assert sum(map(len, after.values())) > sum(map(len, before.values()))
    for unit, old in before.items():
        np.testing.assert_array_equal(after[unit][: len(old)], old)


def test_a_parameter_keeps_its_meaning_when_a_later_option_takes_its_name(released):
    changes = {"workers": 2, "common_random_numbers": 3, "leap": 0.5, "control": 0.7}
    sweep = {"problem": "mean", "model": "own.py:Queue", "point_sets": "sobol-lms", "k": 5, "replications": 32}
    expected = run(sweep | {"parameters": changes}).estimate.squeeze()
    np.testing.assert_array_equal(run(sweep, overrides=changes).estimate.squeeze(), expected)
    np.testing.assert_array_equal(sweeps.estimate("own.py:Queue", k=5, **changes).estimate, expected)
    np.testing.assert_array_equal(sweeps.estimate("own.py:Queue", "mean", k=5, **changes).estimate, expected)


def test_a_swept_parameter_may_have_the_name_of_a_later_result_or_option(tmp_path):
    class Service(models.Recurrence):
        time_mean: float = 1.0
        method: int = 1
        start, horizon = 0.0, 1

        def step(self, x, u, j):
            return 2 * u[0] * self.time_mean * self.method

        def cost(self, x, j):
            return x

    sweep = {"problem": "mean", "model": Service, "k": 10, "replications": 8, "point_sets": "sobol-lms"}
    run(sweep | {"grid": {"time_mean": [1.0, 2.0]}}, tmp_path, overrides={"method": 3})
    np.testing.assert_allclose(sweeps.open_results(tmp_path).estimate.sel(time_mean=2.0), 6.0, rtol=1e-3)
