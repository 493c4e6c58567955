"""Changes to a table that must not change the fit, for every estimator."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import METHODS, assert_same_fit, fit_by, load, split

import riskset as rs

FORMULA = "Surv(entry, time, event) ~ x + group"
every_method = pytest.mark.parametrize("method", ["cox", *METHODS])


@every_method
@settings(max_examples=5)
@given(
    seed=st.integers(0, 2**31),
    shift=st.sampled_from([1e6, -3.0, 0.0]),
    scale=st.sampled_from([1e-6, 1.0, 1e6]),
    unit=st.sampled_from([1 / 365.25, 86400.0]),
)
def test_row_order_index_origin_and_units(method, seed, shift, scale, unit):
    cohort = load()
    changed = cohort.sample(frac=1, random_state=seed).set_index(cohort.index % 3)
    changed[["entry", "time"]] *= unit
    changed["x"] = (changed["x"] + shift) * scale
    before, after = fit_by(method, FORMULA, cohort), fit_by(method, FORMULA, changed)
    columns = ["estimate", "se"]
    rescaled = after.summary()[columns].mul([scale, 1, 1], axis=0)
    np.testing.assert_allclose(rescaled, before.summary()[columns], rtol=1e-6)
    np.testing.assert_allclose(after.ph_test(), before.ph_test(), rtol=1e-5)


@every_method
@pytest.mark.parametrize("robust", [False, True])
def test_split_follow_up(cohort, method, robust):
    rows = split(split(cohort, 4.0), 5.5).sample(frac=1, random_state=1)
    if method == "cox":
        arguments, person = {"robust": robust}, {"cluster": "id"} if robust else {}
    else:
        arguments, person = {"variance": "robust" if robust else "design"}, {"id": "id"}
    whole = fit_by(method, FORMULA, cohort, **arguments)
    parts = fit_by(method, FORMULA, rows, **arguments, **person)
    assert_same_fit(parts, whole)
    np.testing.assert_allclose(parts.ph_test(), whole.ph_test(), rtol=1e-6)


@pytest.mark.parametrize("cut", [lambda d: 4.0, lambda d: (d["entry"] + d["time"]) / 2])
def test_split_rows_are_not_counted_as_people(cohort, cut):
    rows = split(cohort, cut(cohort))
    for table, remedy in [(rows, 'id="id"'), (rows.drop(columns="id"), 'id="column"')]:
        with pytest.raises(rs.DataError, match=remedy):
            rs.cox(FORMULA, table, weights="w")
        with pytest.raises(rs.DataError, match=remedy):
            fit_by("prentice", FORMULA, table)


def test_times_that_differ_by_rounding_alone_are_tied(cohort):
    noisy = (cohort["time_tied"] / 10 + cohort["entry"]) - cohort["entry"]
    assert noisy.nunique() > cohort["time_tied"].nunique()
    fit = rs.cox("Surv(time_tied, event) ~ x", cohort.assign(time_tied=noisy))
    assert_same_fit(fit, rs.cox("Surv(time_tied, event) ~ x", cohort))


@pytest.mark.parametrize("method", ["cox", "prentice", "borgan-ii"])
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(event=d["event"] == 1),
        lambda d: d.assign(event=(d["event"] == 1).astype(object), x=d["x"].astype(object)),
        lambda d: d.assign(event=d["event"].astype("category"), group=d["group"].astype(object)),
        lambda d: d.assign(group=pd.Categorical(d["group"], ["unused", "a", "b", "none", "c"])),
        lambda d: d.convert_dtypes(),
        lambda d: d.set_index(["centre", "family"]),
        lambda d: d.assign(other=np.nan),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pl.DataFrame(d.to_dict("list")).cast({"group": pl.Enum(["_", "a", "b", "c"])}),
        lambda d: pl.DataFrame(d.to_dict("list")).cast({"group": pl.Categorical}),
    ],
)
def test_column_types_and_frames(cohort, method, change):
    assert_same_fit(fit_by(method, FORMULA, change(cohort)), fit_by(method, FORMULA, cohort))


@every_method
def test_the_table_is_not_changed(cohort, method):
    fit = fit_by(method, "Surv(time, event) ~ x", cohort)
    assert fit.summary().index.tolist() == ["x"]
    pd.testing.assert_frame_equal(cohort, load())


@pytest.mark.parametrize("method", ["cox", "barlow"])
def test_awkward_column_names_in_backticks(cohort, method):
    names = {"entry": "start.day", "time": "end day", "event": "død", "x": "âge (ans)"}
    renamed = cohort.rename(columns=names | {"group": "class", "centre": "site-id"})
    formula = (
        "Surv(`start.day`, `end day`, `død` == 1) ~ `âge (ans)` * C(`class`) + strata(`site-id`)"
    )
    fit = fit_by(method, formula, renamed)
    plain = "Surv(entry, time, event) ~ x * C(group) + strata(centre)"
    assert_same_fit(fit, fit_by(method, plain, cohort))
    assert fit.wald_tests().index.tolist() == ["âge (ans)", "C(class)", "âge (ans):C(class)"]
    assert fit.summary().index[0] == "âge (ans)"


def test_rows_of_weight_zero_are_left_out_even_if_blank(cohort):
    out = cohort["id"] % 4 == 0
    zeroed = cohort.assign(w=cohort["w"].mask(out, 0), x=cohort["x"].mask(out))
    assert_same_fit(
        rs.cox(FORMULA, zeroed, weights="w"), rs.cox(FORMULA, cohort[~out], weights="w")
    )


def test_removing_the_intercept_changes_nothing(cohort):
    assert_same_fit(rs.cox(FORMULA + " - 1", cohort), rs.cox(FORMULA, cohort))


def test_an_empty_cell_of_an_interaction_is_ignored(cohort):
    fit = rs.cox("Surv(time, event) ~ group * C(z)", cohort.query("group != 'c' or z == 0"))
    assert fit.wald_tests()["df"].tolist() == [2, 1, 1]


@pytest.mark.parametrize("dtype", ["uint8", "int8", "Int8", "float32", pd.SparseDtype(int, 0)])
def test_arithmetic_on_narrow_numbers(cohort, dtype):
    formula = "Surv(time, event) ~ I(family - 40) + I(family**2)"
    assert_same_fit(rs.cox(formula, cohort.astype({"family": dtype})), rs.cox(formula, cohort))


def test_an_outlier_who_is_never_at_risk(cohort):
    outlier = pd.concat([cohort, cohort.head(1).assign(entry=0, time=1e-6, event=0, x=9999)])
    assert_same_fit(rs.cox(FORMULA, outlier), rs.cox(FORMULA, cohort))


def test_rounded_entry_and_censoring_are_not_taken_for_split_rows():
    people = rs.datasets.load("flchain").assign(w=2.0)
    exact = people["age"] + (people["futime"] + 0.5) / 365.25
    people["exit"] = exact.where(people["death"] == 1, np.ceil(exact))
    assert rs.cox("Surv(age, exit, death) ~ sex", people, weights="w").variance == "robust"


def test_a_long_sum_in_a_formula(cohort):
    fit = rs.cox(f"Surv(time, event) ~ I({' + '.join(['x'] * 30)})", cohort)
    assert_same_fit(fit, rs.cox("Surv(time, event) ~ I(30 * x)", cohort))


@pytest.mark.parametrize("labels", [None, "backwards"])
def test_a_fit_and_its_table_are_independent_afterwards(cohort, labels):
    table = cohort.iloc[::-1].copy() if labels else cohort.copy()
    untouched = table.copy()
    fit = rs.cox(FORMULA, table)
    pd.testing.assert_index_equal(table["x"].index, untouched.index)
    table.loc[:, "x"] *= 2
    table.loc[:, "group"] = table["group"].str.upper()

    person = {"x": 1.0, "group": untouched["group"].iloc[0]}
    expected = rs.cox(FORMULA, untouched).survival(person, [1.0])
    pd.testing.assert_frame_equal(fit.survival(person, [1.0]), expected)
    again = rs.cox(FORMULA, table).summary()["estimate"]
    assert again["x"] == pytest.approx(fit.summary().loc["x", "estimate"] / 2)
    assert list(again.index) != list(fit.summary().index)
