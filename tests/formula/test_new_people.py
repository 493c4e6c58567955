"""A new person is coded as the fit's own people were, by every estimator that predicts."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import assert_same_fit, load

import riskset as rs
from riskset.data.table import Table
from riskset.formula.covariates import read_predictors
from riskset.formula.parsing import parse_survival
from riskset.formula.rows import read_rows


def fit_ods(formula, data):
    return rs.ods(formula, data, supplemental="nobody", sampled_from=[], method="weighted")


ESTIMATORS = {
    "cox": rs.cox,
    "case_cohort": lambda f, d: rs.case_cohort(f, d, subcohort="sub", method="chen-lo"),
    "design": lambda f, d: rs.cox(f, d, design=rs.design.case_cohort("sub")),
    "weibull": rs.weibull,
    "fine_gray": rs.fine_gray,
    "piecewise_cox": lambda f, d: rs.piecewise_cox(f, d, intervals=2),
    "ods": fit_ods,
}
every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


def log_hazard(fit, at):
    """The log cumulative hazard at time 5, or the piecewise model's log hazard, for each person."""
    if isinstance(fit, rs.PiecewiseCoxResult):
        return fit.baseline_hazard(at)["estimate"].to_numpy()[::2]
    if isinstance(fit, rs.FineGrayResult):
        return np.log(-np.log1p(-fit.cumulative_incidence(at, 5).to_numpy()))
    curve = fit.survival(at, 5)
    return np.log(-np.log(curve if isinstance(curve, pd.Series) else curve["survival"])).to_numpy()


@cache
def people():
    data = load()[["time", "event", "sub", "x", "group"]]
    rng = np.random.default_rng(1)
    return data.assign(
        nobody=0,
        g=rng.integers(1, 4, 400),
        b=rng.random(400) < 0.4,
        age=rng.integers(40, 80, 400),
        dose=rng.choice([0.5, 1.0, 2.0], 400),
        lab=np.where(rng.random(400) < 0.2, np.nan, rng.integers(1, 9, 400)),
        day=pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 2000, 400), unit="D"),
    )


TERMS = {
    "x": ["x", "center(x)", "scale(x)", "poly(x, 2)", "I(x - x.mean())", "I(x > np.median(x))"],
    "age": [
        "log(age)",
        "bs(age, df=4)",
        "ns(age, df=3)",
        "rcs(age, 4)",
        "quantile_groups(age, 3)",
        "cr(age, df=3, constraints='center')",
        "I(age > age.median())",
        "C(age // 20)",
        "C(np.digitize(age, age.quantile([0.3, 0.6])))",
        "I(age.clip(upper=age.quantile(0.9)))",
        "I(age.rank())",
        "I(age - age.groupby(g).transform('mean'))",
    ],
    "g": ["g", "C(g)", "C(g, contr.treatment(2))", "C(g, contr.sum)", "I(g == 2)", "g.astype(str)"],
    "b": ["b", "C(b)", "I(!b)", "b:dose"],
    "group": ["group", "C(group, levels=['c', 'b', 'a'])", "I(group.isin(['a', 'c']))"],
    "lab": ["lab.isna()", "lab.fillna(lab.mean())", "np.where(lab.isna(), 0, lab > 4)"],
    "day": ["I(day.dt.year)", "I(day > '2002-01-01')", "I((day - day.min()).dt.days)"],
}
FRAMES = {
    "numpy": lambda d: d,
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
    "dictionary": lambda d: FRAMES["arrow"](FRAMES["categorical"](d)),
    "categorical": lambda d: d.astype(dict.fromkeys(["g", "group"], "category")),
    "float": lambda d: d.astype(dict.fromkeys(["g", "b", "age"], float)),
    "object": lambda d: d.astype(object),
    "polars": lambda d: pl.from_pandas(d),
}
SPELLINGS = FRAMES | {
    "mapping": lambda d: d.to_dict("records")[0],
    "series": lambda d: d.iloc[0],
    "all categorical": lambda d: d.astype("category"),
}


@st.composite
def formulas(draw):
    columns = draw(st.lists(st.sampled_from(list(TERMS)), min_size=1, max_size=3, unique=True))
    terms = [draw(st.sampled_from(TERMS[column])) for column in columns]
    return (
        "Surv(time, event) ~ "
        + draw(st.sampled_from([" + ", " + ", " * "])).join(terms[:2])
        + "".join(f" + {term}" for term in terms[2:])
    )


@every_estimator
@settings(max_examples=15, phases=[Phase.generate])
@given(
    formula=formulas(),
    stored=st.sampled_from(list(FRAMES)),
    asked=st.lists(st.sampled_from(list(SPELLINGS)), min_size=2, max_size=2),
    rows=st.lists(st.sampled_from(np.flatnonzero(load()["sub"]).tolist()), min_size=2, max_size=2),
)
def test_a_row_alone_has_its_fitted_linear_predictor(name, formula, stored, asked, rows):
    data = people()
    if name in (
        "case_cohort",
        "design",
    ):  # so that the rows fitted are those of the other estimators
        data = data.assign(sub=1)
    table = FRAMES[stored](data)
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = ESTIMATORS[name](formula, table)
        except rs.DataError as error:
            # Only a crossing can fail: a cell may be empty, or have no events.
            assert "*" in formula, error  # noqa: PT017
            return
    if fit.summary()["se"].isna().any():
        return
    alone = [SPELLINGS[kind](data.iloc[[row]]) for kind, row in zip(asked, rows, strict=True)]
    if "rank" in formula or "transform" in formula:
        with pytest.raises(rs.DataError, match="depends on the other rows"):
            log_hazard(fit, alone[0])
        return
    parsed = parse_survival(formula)
    x = read_predictors(parsed.right, read_rows(parsed, Table.of(table, parsed.columns))[0]).x
    fitted = x[rows] @ fit.summary()["estimate"].to_numpy()
    predicted = [log_hazard(fit, person).item() for person in alone]
    assert np.diff(predicted) == pytest.approx(np.diff(fitted), abs=1e-6)


@settings(max_examples=150, phases=[Phase.generate])
@given(
    formula=formulas(),
    column=st.sampled_from(list(TERMS)),
    value=st.sampled_from(
        [
            None,
            np.nan,
            pd.NA,
            "2",
            "",
            "d",
            7,
            -1,
            2.5,
            True,
            np.inf,
            1e300,
            2**70,
            b"a",
            [],
            [[1]],
            {},
            pd.Timestamp("1990-01-01", tz="UTC"),
            pd.Timedelta(1),
            pd.Interval(0, 1),
            1j,
        ]
    ),
)
def test_any_other_value_gives_a_probability_or_a_data_error(formula, column, value):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.DataWarning)
        warnings.simplefilter("ignore", rs.ConvergenceWarning)
        try:
            curve = rs.cox(formula, people()).survival(dict(people().iloc[0]) | {column: value}, 5)
        except rs.DataError:
            return
    assert 0 <= curve["lower"].item() <= curve["survival"].item() <= curve["upper"].item() <= 1


@every_estimator
def test_numbered_categories_are_levels(name):
    plain = ESTIMATORS[name]("Surv(time, event) ~ C(g)", people())
    fit = ESTIMATORS[name]("Surv(time, event) ~ g", people().astype({"g": "category"}))
    for level in (1, 2.0, 3):
        assert log_hazard(fit, {"g": level}) == pytest.approx(log_hazard(plain, {"g": level}))
    with pytest.raises(rs.DataError, match="no level 4.*1, 2, 3"):
        log_hazard(fit, {"g": 4})


@every_estimator
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_several_people_at_once_in_another_process(name, kind):
    fit = ESTIMATORS[name]("Surv(time, event) ~ scale(age) + group", people())
    several = {"age": [75, 45, 75], "group": ["c", "a", "c"]}
    each = [log_hazard(fit, row).item() for row in pd.DataFrame(several).to_dict("records")]
    assert log_hazard(pickle.loads(pickle.dumps(fit)), kind(several)) == pytest.approx(each)


def test_several_people_are_labelled():
    at = pd.DataFrame({"age": [45, 75], "g": [1, 3]}, index=["young", "old"])
    data = people().assign(other=lambda d: (d["event"] == 0) & d["b"])
    fits = [rs.cox(f"Surv(time, {e}) ~ age + strata(g)", data) for e in ("event", "other")]
    piecewise = rs.piecewise_cox("Surv(time, event) ~ age + strata(g)", data, intervals=2)
    for predict in (
        lambda at: fits[0].survival(at, [2, 5]),
        lambda at: rs.cumulative_incidence(fits, at, [2, 5]),
        lambda at: piecewise.survival(at, [2, 5], average=False),
        fits[0].baseline_hazard,
        piecewise.baseline_hazard,
    ):
        table = predict(at)
        assert table["person"].unique().tolist() == ["young", "old"]
        old = table[table["person"] == "old"].drop(columns="person").reset_index(drop=True)
        pd.testing.assert_frame_equal(old, predict(at.loc["old"]))
    weibull = rs.weibull("Surv(time, event) ~ age", data)
    both = weibull.survival(at, [2, 5]).set_index(["person", "time"])
    np.testing.assert_allclose(both.loc["old", 5], weibull.survival({"age": 75}, 5).iloc[0, 1:])


@pytest.mark.parametrize(
    ("right", "at", "message"),
    [
        ("group", {"group": 1}, "held text in the fit, such as 'a'"),
        ("I(group == 'a')", {"group": 1}, "held text"),
        ("age", {"age": "60"}, "held numbers"),
        ("b", {"b": 2}, "true or false"),
        ("I(day.dt.year)", {"day": 2001}, "held dates"),
        ("age", {"age": [60, None]}, "missing 'age' in row 1"),
        ("age + x", {"age": [60, 70], "x": [1]}, "differ in length"),
        ("age + strata(g)", {"age": 60, "g": 9}, "no stratum 9"),
        ("C(g, levels=[1, 2, 3, 4])", {"g": 4}, "nobody in it had"),
        ("I(age.astype('category').cat.codes)", {"age": 60}, "depends on the other rows"),
        ("age", [60], "Give one person"),
    ],
)
def test_people_who_cannot_be_coded(right, at, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(f"Surv(time, event) ~ {right}", people()).survival(at, 5)


def test_an_unseen_combination_or_word_is_refused():
    fit = rs.cox("Surv(time, event) ~ group * b", people().query("group != 'c' or not b"))
    with pytest.raises(rs.DataError, match="nobody in it had"):
        fit.survival({"group": "c", "b": True}, 5)
    with pytest.raises(rs.DataError, match="Nobody in the fit had 'A' for 'group'"):
        rs.cox("Surv(time, event) ~ I(group == 'a')", people()).survival({"group": "A"}, 5)


def test_a_smooth_term_remembers_its_transformation():
    plain, centred = (
        rs.piecewise_cox(f"Surv(time, event) ~ rw2({term})", people(), intervals=2)
        for term in ("age", "center(age)")
    )
    ages = {"age": [45, 75]}
    np.testing.assert_allclose(log_hazard(centred, ages), log_hazard(plain, ages), atol=1e-4)


def test_the_baseline_leaves_out_strata_in_which_the_covariates_would_differ():
    twelve, at = load("twelve"), {"b2": 1, "z": "B"}
    for right in ("b2 * strata(z)", "b2 + b2:z + strata(z)"):
        baseline = rs.cox(f"Surv(t, e) ~ {right}", twelve).baseline_hazard(at)
        assert set(baseline["stratum"]) == {"B"}
        assert baseline.query("time <= 5")["survival"].min() == pytest.approx(0.804, abs=5e-4)
    assert (
        rs.cox("Surv(t, e) ~ b2 + strata(z)", twelve).baseline_hazard(at)["stratum"].nunique() == 2
    )


@pytest.mark.parametrize("time", [pd.Timedelta(5), np.timedelta64(5, "D"), [pd.Timestamp(5)], True])
def test_a_duration_is_not_read_as_clock_ticks(time):
    with pytest.raises(rs.DataError, match="Times must be numbers"):
        rs.cox("Surv(time, event) ~ x", people()).survival({"x": 0}, time)
    with pytest.raises(rs.DataError, match="Times must be numbers"):
        rs.kaplan_meier("Surv(time, event) ~ 1", people()).at(time)


def test_extreme_risks_stay_between_0_and_1():
    data, at = people().assign(other=lambda d: 1 - d["event"]), {"x": np.linspace(-40, 40, 41)}
    fits = [rs.cox(f"Surv(time, {e}) ~ x", data) for e in ("event", "other")]
    for table in (fits[0].survival(at, 5), rs.cumulative_incidence(fits, at, 5)):
        assert table.drop(columns=["person", "time", "se"]).stack().between(0, 1).all()


def test_an_arrow_dictionary_is_the_same_factor_as_its_text():
    words = pd.arrays.ArrowExtensionArray(
        pa.array(people()["group"][::-1].tolist()).dictionary_encode()
    )
    data = people()[::-1].assign(group=words)
    assert_same_fit(*(rs.cox("Surv(time, event) ~ group", d) for d in (data, people())))
