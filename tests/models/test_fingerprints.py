"""What the hashes of a store and of the compile cache notice, and what they pass over."""

import os
import subprocess
import sys

import pytest
from conftest import ROOT

from arrayrqmc.models.identity import compiled_identity, fingerprint
from arrayrqmc.sweeps.reading.loading import load_model, modules_of

HEAD = """
import collections, dataclasses, enum, functools, math, types, numba, numpy as np, pandas as pd, xarray as xr
from scipy import interpolate, sparse, spatial, stats
from arrayrqmc.models import *
"""
POINTS = "[[0, 0], [0, 1], [1, 0], [1, @]]"

# An object, in which @ is 1 or 2, and a use of it.
OBJECTS = {
    "cubic spline": ("interpolate.CubicSpline([0, 1, 2], [0, 1, @])", "D(0.5)"),
    "pchip": ("interpolate.PchipInterpolator([0, 1, 2], [0, 1, @])", "D(0.5)"),
    "b-spline": ("interpolate.make_interp_spline([0, 1, 2], [0, 1, @], k=1)", "D(0.5)"),
    "fitpack": ("interpolate.UnivariateSpline([0, 1, 2], [0, 1, @], k=1)", "D(0.5)"),
    "interp1d": ("interpolate.interp1d([0, 1, 2], [0, 1, @])", "D(0.5)"),
    "grid": ("interpolate.RegularGridInterpolator([[0, 1, 2]], [0, 1, @])", "D([0.5])"),
    "scattered": (f"interpolate.LinearNDInterpolator({POINTS}, [0, 1, 2, 3])", "D(0.2, 0.2)"),
    "tree": (f"spatial.KDTree({POINTS}, leafsize=1)", "D.query([0, 0]), D.tree"),
    "frozen law": ("stats.gamma(@)", "D.mean(), D.rvs(), D.ppf(0.3), D.entropy(), D.moment(5)"),
    "frozen counts": ("stats.zipf(3 + @)", "D.mean(), D.rvs(), D.cdf(3), D.ppf(0.3)"),
    "table law": ("stats.rv_discrete(values=([0, @], [0.5, 0.5]))", "D.mean(), D.rvs()"),
    "histogram": ("stats.rv_histogram(([1, @], [0, 1, 2]))", "D.mean(), D.rvs()"),
    "random variable": ("stats.Normal(mu=@)", "D.mean(), D.moment(3), D.sample(), D.icdf(0.2), D.support()"),
    "multivariate": ("stats.multivariate_normal([0, @])", "D.pdf([0, 0]), D.rvs()"),
    "kernel density": ("stats.gaussian_kde([0, 3, @])", "D(0.5), D.resample(1)"),
    "barycentric": ("interpolate.BarycentricInterpolator([0, 1, 2], [0, 1, @])", "D.derivative(0.5)"),
    "namespace": ("types.SimpleNamespace(cache_size=@)", "D.cache_size"),
    "date": ("pd.Timestamp(2020, 1, @)", "D.day"),
    "polynomial": ("np.polynomial.Polynomial([0, @])", "D(0.5)"),
    "columns": ("pd.DataFrame([[1.0, 2.0]], columns=['up', 'x@'])", "D.up[0], D.sum()"),
    "index": ("pd.Series([1.0, 2.0], index=[0, @])", "D[0]"),
    "levels": ("pd.Series([1.0], index=pd.MultiIndex.from_tuples([(0, @)]))", "D[0]"),
    "coordinates": ("xr.DataArray([1.0, 2.0], coords={'n': [0, @]})", "D.sel(n=0)"),
    "dataset": ("xr.Dataset({'a': ('n', [1.0, @])})", "D.a"),
    "field names": ("np.zeros(1, [('a', float), ('b@', float)])", "D['a']"),
    "mask": ("np.ma.masked_equal([1, 2], @)", "D.sum()"),
    "sparse shape": ("sparse.csr_array((1, @))", "D.sum()"),
    "namedtuple": ("collections.namedtuple('P', 'a b@')(1.0, 2.0)", "D.a"),
    "dataclass": ("dataclasses.make_dataclass('Box', [('a', int, @)], slots=True)()", "D.a"),
    "enum": ("enum.Enum('Kind', {'a': @})", "D.a"),
    "kind of key": ("{[1, '1'][@ - 1]: 0}", "len(D)"),
    "set": ("{'a', 'b', 'c', 'd@'}", "len(D)"),
    "alias": ("(exponential, normal, [exponential, normal][@ - 1])", "D[2](0.5)"),
    "library function": ("[np.exp, np.log][@ - 1]", "D(0.5)"),
    "lambdas on one line": ("[lambda x: x + 1, lambda x: x - 1][@ - 1]", "D(0.5)"),
    "special method": ("type('Table', (), {'__getitem__': lambda self, n: @})()", "D[0]"),
    "vectorized": ("np.vectorize(lambda x: @ * x)", "D([1, 2])"),
    "memo": ("functools.cache(lambda x: @ * x)", "D(1)"),
    "dispatch": ("functools.singledispatch(lambda x: @ * x)", "D(1)"),
    "numba's options": ("numba.njit(fastmath=@ == 1)(lambda x: x)", "None"),
}


def loaded(folder, source, helper=""):
    folder.mkdir(exist_ok=True)
    (folder / "helper.py").write_text(helper)
    (folder / "m.py").write_text(source)
    return load_model("m.py:M", folder)[0]


def model(before, body):
    return f"{HEAD}{before}\nclass M(Recurrence):\n    def step(self, x, u, j):\n        {body}\n"


def hashes(kind):
    with modules_of(kind).in_place():
        assert not fingerprint(kind).unseen
        return fingerprint(kind).hash, compiled_identity({"step": kind.step})


@pytest.mark.parametrize("name", OBJECTS)
def test_an_objects_data_counts_and_its_use_does_not(tmp_path, name):
    source = model(f"D = {OBJECTS[name][0]}", f"return D, {OBJECTS[name][1]}")
    kind = loaded(tmp_path, source.replace("@", "1"))
    before = hashes(kind)
    kind.step(None, 0, (0.5,), 1)
    assert hashes(kind) == before
    assert hashes(loaded(tmp_path / "moved", "# A remark.\n\n" + source.replace("@", "1"))) == before
    assert set(hashes(loaded(tmp_path, source.replace("@", "2")))).isdisjoint(before)


@pytest.mark.study
def test_another_process_gets_the_same_hashes(tmp_path):
    objects = ", ".join(made for made, _ in OBJECTS.values()).replace("@", "1")
    kind = loaded(tmp_path, model(f"D = [{objects}, np.random.default_rng()]", "return D"))
    script = "import test_fingerprints as t, pathlib; print(t.hashes(t.load_model('m.py:M', pathlib.Path())[0]))"
    paths = [str(ROOT / "tests"), str(ROOT / "tests" / "models"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert printed.strip() == str(hashes(kind))


@pytest.mark.parametrize("folder", ["project", "my-packages"])
@pytest.mark.parametrize(
    ("before", "body"),
    [
        ("import helper", "return helper.f(x)"),
        ("", "from helper import f; return f(x)"),
        ("", "import helper as h; return h.f(x)"),
        ("import helper\ndef call(module, x): return module.f(x)", "return call(helper, x)"),
        ("import helper", "return getattr(helper, 'F'.lower())(x)"),
    ],
)
def test_a_helper_counts_however_it_is_reached(tmp_path, folder, before, body):
    helpers = ["def f(x): return 1 * x", "def f(x):\n    'Same.'\n    return (1 * x)", "def f(x): return 2 * x"]
    first, same, other = (hashes(loaded(tmp_path / folder, model(before, body), helper)) for helper in helpers)
    assert first[0] == same[0]
    assert set(first).isdisjoint(other)


def test_what_cannot_be_looked_into_is_named_and_compiled_anew(tmp_path):
    kind = loaded(tmp_path, model("D = (n for n in range(3))", "return D"))
    assert fingerprint(kind).unseen == {"an object of type generator"}
    assert compiled_identity(kind.step) != compiled_identity(kind.step)
