import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riskset as rs

PARTS = ["a", "b"]
TABLE = pd.DataFrame(
    {"a": [10, 0, np.nan, 40, 30], "b": [30, 20, np.nan, 60, 10], "sub": [1, 1, 1, 0, 1]},
    index=list("vwxyz"),
)
ROOMY = TABLE.replace(60, 50)


def test_by_hand_with_a_zero_part_a_zero_remainder_and_an_unmeasured_row():
    ratios = [[10 / 60, 30 / 60], [0.005 / 80, 20 / 80], [np.nan] * 2, [40 / 0.005, 60 / 0.005]]
    with pytest.warns(rs.DataWarning, match="no remainder in 1 of 4 rows.*0.005: row 'y'"):
        out = rs.alr(TABLE, parts=PARTS)
    assert out.attrs["zeros"] == {"a": 1, "b": 0}
    np.testing.assert_allclose(out.head(4), np.log(ratios))
    assert out.index.equals(TABLE.index)
    np.testing.assert_allclose(rs.alr(pl.from_pandas(TABLE.drop("y")), parts=PARTS), out.drop("y"))


def test_scaling_uses_the_marked_rows():
    scaled = rs.alr(ROOMY, parts=PARTS, scale_by="sub")
    np.testing.assert_allclose(scaled[ROOMY["sub"] == 1].std(), 1)
    np.testing.assert_allclose(
        scaled * pd.Series(scaled.attrs["scale"]), rs.alr(ROOMY, parts=PARTS)
    )


@given(st.integers(0, 2**32), st.sampled_from([1, 100]), st.sampled_from([None, "sub"]))
def test_the_inverse_undoes_it(seed, total, scale_by):
    shares = np.random.default_rng(seed).dirichlet([2, 1, 3], 6)[:, :2]
    table = pd.DataFrame(total * shares, columns=PARTS).assign(sub=1)
    ratios = rs.alr(table, parts=PARTS, total=total, scale_by=scale_by)
    np.testing.assert_allclose(rs.alr_inverse(ratios, total=total), table[PARTS])
    copied, scale = table.assign(**ratios), ratios.attrs["scale"]
    back = rs.alr_inverse(copied, parts=PARTS, total=total, scale=scale)
    np.testing.assert_allclose(back, table[PARTS])


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (TABLE.replace(0, -9), {}, "'a' is negative in rows? 'w'"),
        (TABLE.replace(60, 61), {}, "more than the total, 100, in row 'y'"),
        (TABLE, {"total": 1}, "more than the total"),
        (TABLE.assign(b=100 - TABLE["a"]), {}, "no remainder"),
        (TABLE.assign(a=["1", "<0.05", None, "2", "3"]), {}, "'<0.05' in row 'w'"),
        (TABLE, {"zero": 0}, "zero must be a positive"),
        (TABLE, {"parts": ["a", "a"]}, "different columns"),
        (ROOMY, {"scale_by": "b"}, "0/1 column"),
        (ROOMY.assign(sub=[1, 0, 0, 0, 0]), {"scale_by": "sub"}, "does not vary"),
    ],
)
def test_bad_input(table, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.alr(table, **{"parts": PARTS} | arguments)


def test_doubtful_input_gets_a_warning():
    with pytest.warns(rs.DataWarning, match="some parts but not all.*row 'v'"):
        assert rs.alr(ROOMY.replace({"b": {30: np.nan}}), parts=PARTS).loc["v"].isna().all()


def shares(parts=3):
    drawn = np.random.default_rng(1).dirichlet(np.full(parts, 5), 200)
    return pd.DataFrame(100 * drawn, columns=list("abcd"[:parts]))


@pytest.mark.parametrize(
    "table",
    [
        shares().astype("float32"),
        np.floor(10 * shares()) / 10,
        shares().mul(np.where(np.arange(200) < 70, 0.9, 1), axis=0),
        shares().mul(np.where(np.arange(200) < 170, 0.9, 1), axis=0),
    ],
    ids=["single precision", "cut short", "most rows", "many rows"],
)
def test_parts_that_leave_no_remainder_are_refused_until_one_is_the_reference(table):
    with pytest.raises(rs.DataError, match="no remainder.*Leave out the part"):
        rs.alr(table, parts=["a", "b", "c"])
    expected = np.log(table["a"] / (100 - table["a"] - table["b"]))
    np.testing.assert_allclose(rs.alr(table, parts=PARTS)["a"], expected, atol=1e-5)


def test_the_replacement_for_zeros_may_not_decide_the_result():
    table = shares(4).round(2)
    with pytest.raises(rs.DataError, match="'a' is 0 in 120 of 200 rows"):
        rs.alr(table.assign(a=table["a"].mask(table.index < 120, 0)), parts=PARTS)
    proportions = (table / 100).assign(a=[0, 0.001, *table["a"][2:] / 100])
    with pytest.raises(rs.DataError, match="0.001 was recorded.*zero=0.0005"):
        rs.alr(proportions, parts=PARTS, total=1)
    assert rs.alr(proportions, parts=PARTS, total=1, zero=0.0005)["a"].idxmin() == 0
