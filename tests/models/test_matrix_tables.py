"""CSV files that hold a square matrix, and how they are told from edge lists. A slash separates lines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arrayrqmc.models.formats.matrices.reading import read_matrix

RATES = [[0, 0.04, 0], [2.5, 0, 0.5], [0, 0, 0]]


def read(folder, content):
    path = folder / "chain.csv"
    path.write_text(content.replace("/", "\n") + "\n", "utf-8")
    return read_matrix(path)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (",a,b,c/a,0.0,0.04,0.0/b,2.5,0.0,0.5/c,0.0,0.0,0.0", "abc"),
        (",0,1,2/0,0,0.04,0/1,2.5,0,0.5/2,0,0,0", "012"),
        (",a,b,c/0,0,0.04,0/1,2.5,0,0.5/2,0,0,0", "abc"),
        (",0,1,2/a,0,0.04,0/b,2.5,0,0.5/c,0,0,0", "abc"),
        ("a,b,c/0,0.04,0/2.5,0,0.5/0,0,0", "abc"),
        ("a,b,c/,0.04,/2.5,,0.5/,,", "abc"),
        ("0,1,2/0,0.04,0/2.5,0,0.5/0,0,0", "012"),
        ("a,0,0.04,0/b,2.5,0,0.5/c,0,0,0", "abc"),
        ("1,0,0.04,0/2,2.5,0,0.5/3,0,0,0", "123"),
        ('"","V1","V2","V3"/"1",0,0.04,0/"2",2.5,0,0.5/"3",0,0,0', "123"),
        ('"","a.1","b","c"/"a 1",NA,0.04,0/"b",2.5,NA,0.5/"c",0,0,NA', ["a 1", "b", "c"]),
        ('"a" "b" "c"/"a" 0 0.04 0/"b" 2.5 0 0.5/"c" 0 0 0', "abc"),
        ("0,0.04,0/2.5,0,0.5/0,0,0", "012"),
        ("# saved/   0.0e+00   4.0e-02   0.0e+00/   2.5e+00   0.0e+00   5.0e-01/   0 0 0", "012"),
        (",0.04,/2.5,,0.5/,,", "012"),
        ("Pump station 2/,a,b,c/a,0,0.04,0/b,2.5,0,0.5/c,0,0,0", "abc"),
        ("# Saved: 2020-01-31/,a,b,c/a,0,0.04,0/b,2.5,0,0.5/c,0,0,0", "abc"),
        ("# 0,1,2/0,0.04,0/2.5,0,0.5/0,0,0", "012"),
        ("Pumps/0,0.04,0/2.5,0,0.5/0,0,0", "012"),
        ("Rate from row to column;;;/;;;/state;a;b;c/a;-;4%;/b;2,5;–;0,5/c;;;-/;;;", "abc"),
        ("Pumps, north, 2020/,c,a,b/b,0.5,2.5,x/c,x,,/a,,x,0.04", "abc"),
        (",,,,/,,a,b,c/,a,,0.04,/,b,2.5,,0.5/,c,,,", "abc"),
        ("state,1,2,3/1,,0.04,/2,2.5,,0.5/3,,,", "123"),
        (",x,y,z/x,0,0.04,0/y,2.5,0,0.5/z,0,0,0", "xyz"),
    ],
)
def test_tables_as_programs_write_them(tmp_path, content, names):
    table = read(tmp_path, content)
    assert table.names == list(names)
    assert table.matrix.toarray().tolist() == RATES
    assert table.entries is None


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0,1,0.04/1,0,2.5/1,2,0.5", RATES),
        ("a,b,0.04/b,a,2.5/b,c,0.5", RATES),
        ("#1,#2,.04/#2,#1,2.5/#2,#3,.5", RATES),
        ("0,1,2/1,0,3/2,0,4", [[0, 2, 0], [3, 0, 0], [4, 0, 0]]),
        ("a,a,0/a,b,2/b,a,3", [[0, 2], [3, 0]]),
        ("0,1,2/1,0,3", [[0, 2], [3, 0]]),
        ("0,1,2/1,0,3/1,2,4/2,0,5", [[0, 2, 0], [3, 0, 4], [5, 0, 0]]),
        ("-1,1,0/2,-3,1/0,4,-4", [[-1, 1, 0], [2, -3, 1], [0, 4, -4]]),
        ("0,2,0/1,0,3/0,0,0", [[0, 2, 0], [1, 0, 3], [0, 0, 0]]),
        ("0.5,0.5,0/0.2,0.7,0.1/0,0,1", [[0.5, 0.5, 0], [0.2, 0.7, 0.1], [0, 0, 1]]),
        (",,/1,,/,2,", [[0, 0, 0], [1, 0, 0], [0, 2, 0]]),
        (",1,/,,2/,,", [[0, 1, 0], [0, 0, 2], [0, 0, 0]]),
        (",0,1/0,0,2/1,3,0", [[0, 2], [3, 0]]),
        ("state,0,1/0,,2/1,3,", [[0, 2], [3, 0]]),
        ("a,0,2/b,3,0", [[0, 2], [3, 0]]),
        (",1/,1", [[0, 1], [0, 1]]),
        ("-3.5,1.5,2/,,/1,1,-2", [[-3.5, 1.5, 2], [0, 0, 0], [1, 1, -2]]),
        ("a,b/,/3,", [[0, 0], [3, 0]]),
        ("Saved on 1 May; by me/Unit; 1 per hour/,a,b/a,0,2/b,3,0", [[0, 2], [3, 0]]),
        ("0,2/3,0", [[0, 2], [3, 0]]),
    ],
)
def test_the_only_plausible_reading_is_taken(tmp_path, content, expected):
    assert read(tmp_path, content).matrix.toarray().tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2/3,0,4/5,6,0", "edge list of 3 jumps, or a square matrix of 3 states.*from,to,rate.*corner"),
        ("0,1,0.5/1,0,2/1,2,", "edge list of 3 jumps, or a square"),
        ("i,j,q/0,1,0.5/1,0,2/1,2,3", "edge list of 3 jumps, or a square"),
        ("Pumps/0,1,0.5/1,0,2/1,2,3", "edge list of 3 jumps, or a square"),
        ("0,1,0.5/1,0,2/0,1,0.5", "line 3 repeats the jump"),
        ("0,1,2,3/1,0,5,5/2,6,0,5/3,7,7,0", "names of 3 states, or entries of a matrix of 4"),
        (",1,2/1,,5/2,6,", "names of 2 states, or entries of a matrix of 3"),
        (",1,2,3/1,0,5,5/2,6,0,5/4,7,7,0", "line 4 is the row of '4'"),
        (",a,b/a,0,1/B,2,0", "line 3 is the row of 'B'.*column 'b' has no row"),
        (",a,b/a,0,1/a,2,0", "line 3 repeats the state 'a'"),
        (",a,b/a,0,NA/b,2,0", "line 2: 'NA' is not a number"),
        (",a,b/a,0,1/b,2", "line 3 has 2 cells, but line 1 has 3"),
        ("0.5,0.5/0.2,0.7,0.1/0,0,1", "line 2 has 3 cells, but line 1 has 2"),
        ("a,b,c/0,0,0.5/1,2.5,0", "not a square matrix"),
        ("0,1,2/,0.5,1/2,,1/,,", "line 1, given the empty row below it, could be the names"),
        ("0,0,1/0,1,0/1,0,0", "names of 2 states.*If the file is an edge list"),
        ("from,to,rate/a,b.,3/b,a,4", "states 'b' and 'b.'"),
        ("from,to,rate/a,ｂ,3/b,a,4", "states 'b' and 'ｂ'"),
        (";a;b/a;0;1,500/b;2;0", "line 2: '1,500' can be read in two ways"),
        (",a,b,c/a,0,1,1/b,2,0,1", "not a square matrix"),
        (",a,b,Total/a,0,1,1/b,2,0,2/Total,2,1,3", "Delete the totals"),
        ("to\\from,a,b/a,0,1/b,2,0", "Transpose"),
        (",,/,,0.5/,2,", "could be a margin, or state 0"),
        ("a,,,/b,1,,/c,,2,", "not a square matrix"),
        ("from,to,rate/1,2,3/2.0,1,4", "states '2' and '2.0'"),
        ("from,to,rate/a,b,1_5", "line 2: '1_5' is not a number"),
        ("from,to,rate,rate/a,b,1,2", "two columns 'rate'"),
        ("from,to,rate (%)/a,b,2", "2 could mean 2 or 0.02"),
        ('from,to,rate,note/a,b,1,"new/b,a,2,old', "line 2 opens a quote"),
    ],
)
def test_what_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("top", "entries"),
    [("Transition probabilities/", "probabilities"), ("rate", "rates"), ("Migration rates/", None)],
)
def test_a_table_may_say_what_its_entries_are(tmp_path, top, entries):
    assert read(tmp_path, top + ",a,b/a,90%,10%/b,50%,50%").entries == entries


@given(
    seed=st.integers(0, 9999),
    states=st.integers(2, 5),
    delimiter=st.sampled_from(",;\t"),
    zero=st.sampled_from(["0", "", "-"]),
    across=st.booleans(),
    down=st.booleans(),
)
def test_a_table_is_read_right_or_refused(tmp_path_factory, seed, states, delimiter, zero, across, down):
    generator = np.random.default_rng(seed)
    rates = generator.choice([0, 0, 1, 2, 0.25], size=(states, states))
    np.fill_diagonal(rates, 0)
    rates[-1, 0] = 0.5
    columns = generator.permutation(states) if across and down else np.arange(states)
    rows = [[f"{rate:g}" if rate else zero for rate in row] for row in rates[:, columns]]
    if down:
        rows = [[f"s{number}", *row] for number, row in enumerate(rows)]
    if across:
        corner = [""] if down else []
        rows.insert(0, corner + [f"s{number}" for number in columns])
    content = "/".join(delimiter.join(row) for row in rows)
    try:
        table = read(tmp_path_factory.mktemp("table"), content.replace(".", ",") if delimiter == ";" else content)
    except ValueError:
        assert not across
    else:
        np.testing.assert_array_equal(table.matrix.toarray(), rates)
