"""Matrix Market files are read right, or refused with their line."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

from arrayrqmc.models.formats.matrices.reading import read_matrix

GENERAL = [[0, 0.25], [3, 0]]
SYMMETRIC = [[0, 3], [3, 0]]


def read(folder, content):
    """Lines are separated by a slash."""
    path = folder / "chain.mtx"
    path.write_text("%%MatrixMarket matrix " + content.replace("/", "\n") + "\n")
    return read_matrix(path).matrix.toarray().tolist()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Coordinate REAL General/% remark//2 2 2/1 2 .25/% remark/ 2\t1  3.", GENERAL),
        ("coordinate double general/2 2 2/1 2.0 +0.25/2 1 3", GENERAL),
        ("coordinate real general/2 2 2/1 2 2.5D-01/2 1 0.3d1", GENERAL),
        ("coordinate complex general/2 2 2/1 2 0.25 0/2 1 3 0", GENERAL),
        ("coordinate integer general/2 2 2/1 2 1e3/2 1 3", [[0, 1000], [3, 0]]),
        ("coordinate real symmetric/2 2 2/2 1 3/2 2 -3", [[0, 3], [3, -3]]),
        ("coordinate real symmetric/2 2 1/1 2 3", SYMMETRIC),
        ("coordinate complex hermitian/2 2 1/2 1 3 0", SYMMETRIC),
        ("array real general/2 2/0/3/0.25/0", GENERAL),
        ("array integer symmetric/2 2/0/3/0", SYMMETRIC),
    ],
)
def test_what_is_read(tmp_path, content, expected):
    assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("coordinate integer general/%//2 2 1/1 2 1e-3", "line 5: '1 2 1e-3' has a fraction.*Write 'real'"),
        ("coordinate pattern general/2 2 1/1 2", "line 1: a 'pattern' file"),
        ("coordinate complex general/2 2 1/1 2 3 7", "line 3.*imaginary part"),
        ("coordinate complex hermitian/2 2 1/2 1 3 7", "line 3.*imaginary part"),
        ("coordinate real skew-symmetric/2 2 1/2 1 3", "line 1.*negative one back"),
        ("coordinate real symmetric/2 2 2/2 1 3/1 2 3", "line 4.*mirrors.*'general'"),
        ("coordinate real general/2 2 2/2 1 3/2 1 3", "line 4.*repeats"),
        ("coordinate real general/2 2 1/1 2 2 000", "line 3 has 4 numbers"),
        ("coordinate real general/2 2 2/1 2 3/2 1", "line 4 has 2 numbers"),
        ("coordinate real general/2 2 1/1 2 0,25", "line 3: '0,25' is not a number"),
        ("coordinate real general/2 2 1/1 2 2.5-101", "line 3: '2.5-101' is not a number"),
        ("coordinate real general/2 2 1/1 2 nan", "line 3.*not finite"),
        ("coordinate real general/2 2 1/1 2 -3", "line 3.*negative"),
        ("coordinate real general/2 2 1/0 1 3", "line 3.*from 1 to 2"),
        ("coordinate real general/2 2 1/1 3 3", "line 3.*from 1 to 2"),
        ("coordinate real general/2 2 1/1 1.5 3", "line 3.*whole numbers"),
        ("coordinate real general/2 2 2/1 2 3", "line 2 calls for 2 entries, but 1 follow"),
        ("coordinate real general/2 2 1/1 2 3/2 1 3", "line 2 calls for 1 entries, but 2 follow"),
        ("array real symmetric/3 3/0/1/2", "line 2 calls for 6 entries, but 3 follow"),
        ("array real general/2 2/0 3/1 0", "line 3 has 2 numbers"),
        ("coordinate real general/2 3 1/1 2 3", "line 2.*must be square"),
        ("coordinate real general/2 2/1 2 3", "line 2.*not a size line"),
        ("coordinate real general/9999999999 9999999999 1/1 2 3", "line 2 gives 9999999999 states"),
        ("coordinate real general/2 2 0", "no jumps"),
        ("coordinate real general", "ends before its size line"),
        ("coordinate real/2 2 1/1 2 3", "line 1 is not a Matrix Market banner"),
        ("coordinate float general/2 2 1/1 2 3", "line 1 has 'float'"),
    ],
)
def test_what_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@given(seed=st.integers(0, 999), states=st.integers(2, 7), dense=st.booleans(), symmetric=st.booleans())
def test_what_scipy_writes_comes_back_to_the_bit(tmp_path_factory, seed, states, dense, symmetric):
    generator = np.random.default_rng(seed)
    rates = generator.lognormal(sigma=9, size=(states, states)) * generator.integers(2, size=(states, states))
    rates[0, 1] = 0.1
    if symmetric:
        rates = rates + rates.T
    path = tmp_path_factory.mktemp("market") / "chain.mtx"
    io.mmwrite(path, rates if dense else sparse.coo_array(rates), symmetry="symmetric" if symmetric else "general")
    matrix, expected = read_matrix(path).matrix, sparse.csr_array(io.mmread(path))
    np.testing.assert_array_equal(matrix.toarray(), rates)
    np.testing.assert_array_equal(matrix.indices, expected.indices)
