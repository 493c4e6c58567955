"""Tables that must be refused or warned about, with the cause named."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, fit_by

import riskset as rs

FORMULA = "Surv(entry, time, event) ~ x + group"
both = pytest.mark.parametrize("method", ["cox", "prentice", "borgan-ii"])


@pytest.fixture
def cohort(cohort):
    """The first row, labelled 'p1', is in both subcohorts."""
    cohort.loc[0, ["sub", "sub_z"]] = 1
    return cohort.set_index("p" + cohort["id"].astype(str))


def first(column, value):
    def change(data):
        values = data[column].astype(str) if isinstance(value, str) else data[column]
        return data.assign(**{column: values.mask(data.index == "p1", value)})

    return change


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(event=d["event"] + 1), r"values 1, 2.*Surv\(\.\.\., event == 2\)"),
        (first("event", 2), r"values 0, 1, 2.*event == 2"),
        (lambda d: d.assign(event=d["event"].map({0: "alive", 1: "dead"})), "event == 'dead'"),
        (lambda d: d.assign(event=0), "no events: 'event'"),
        (first("entry", 99), "before the entry time 'entry' in row 'p1'"),
        (first("entry", -1), "'entry' is negative in row 'p1'"),
        (first("time", np.inf), "'time' is infinite or undefined in row 'p1'"),
        (
            lambda d: first("entry", d["time"].iloc[0])(d),
            "equals the entry time 'entry' in row 'p1'",
        ),
        (lambda d: first("entry", -1)(d).set_index(d["z"]), r"row 0 \(by position"),
        (lambda d: d.assign(time=pd.to_datetime(d["time"], unit="D")), "'time' holds dates"),
        (lambda d: d.assign(x=pd.Timestamp("2001-01-01")), "'x' holds dates"),
        (first("time", "."), r"'time' was read as text because of '\.' in row 'p1'"),
        (first("x", "<0.05"), "'x' was read as text because of '<0.05' in row 'p1'"),
        (lambda d: first("x", ".")(d).astype({"x": "category"}), r"because of '\.' in row 'p1'"),
        (lambda d: d.assign(x=d["x"].astype(str)), "'x' holds numbers stored as text"),
        (lambda d: d.assign(x=d["x"].astype(str).str.replace(".", ",")), "'x' was read as text"),
        (lambda d: d.assign(x=d.index), "'x' is text with .* different values"),
        (first("x", np.inf), "'x' is infinite or undefined in row 'p1'"),
        (lambda d: d.assign(x=0.1), "'x' is constant"),
        (lambda d: d.assign(x=0), "'x' is constant"),
        (lambda d: d.assign(group="a"), "'group' is constant"),
        (lambda d: d.assign(x=3.0 * (d["group"] == "b")), r"'group\[T.b\]' is collinear with 'x'"),
        (lambda d: d.assign(x=np.nan), "Every row has a missing value: .* in 'x'"),
        (
            lambda d: d.rename(columns={"group": "Group "}),
            "no column 'group'. Did you mean 'Group '",
        ),
        (lambda d: d.rename(columns={"w": "x"}), "2 columns are named 'x'"),
        (lambda d: d.assign(x=[[1]] * len(d)), "'x' holds lists"),
        (lambda d: d.head(0), "no rows"),
        (lambda d: d.to_numpy(), "pandas or Polars"),
    ],
)
def test_bad_tables(cohort, method, change, message):
    with pytest.raises(rs.DataError, match=message):
        fit_by(method, FORMULA, change(cohort))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ x", "must start with Surv"),
        ("x + z", "must start with Surv"),
        ("Surv(time) ~ x", "must start with Surv"),
        ("Surv(time, event) ~ 1", "at least one covariate"),
        ("Surv(time, event) ~ strata(z)", "at least one covariate"),
        ("Surv(time, event) ~ x +", "Could not read the formula"),
        ("Surv(time, event) ~ x | z", r"no \| part"),
        ("Surv(time, event) ~ x + x^2", r"I\(x\*\*2\)"),
        ("Surv(time, event) ~ x + I(family^2)", "no power in Python"),
        ("Surv(time, event) ~ I((x > 0) + (z > 0))", "adds two true/false values"),
        ("Surv(time, event) ~ my age", "backticks"),
        ("Surv(time, event) ~ C(flc.grp)", "`flc.grp`"),
        ("Surv(time, event) ~ factor(z)", r"Write C\(column\)"),
        ("Surv(time, event) ~ x + cluster(id)", 'cluster="column"'),
        ("Surv(time, event) ~ log(x)", r"'log\(x\)' is infinite or undefined in rows"),
        (
            "Surv(time, event) ~ centre + strata(centre)",
            "'centre' is constant within every risk set",
        ),
        ("Surv(time, event) ~ C(group, contr.treatment('q'))", "q"),
        ("Surv(time, event == '1') ~ x", "no events.*'event' has the values"),
        ("Surv(event == 1, z) ~ x", r"The order is Surv\(time, event\)"),
    ],
)
def test_bad_formulas(cohort, formula, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(formula, cohort)


def test_a_text_cell_is_named_inside_a_transformation(cohort):
    with pytest.raises(rs.DataError, match="'<0.05' in row 'p1'"):
        rs.cox("Surv(time, event) ~ log(w)", first("w", "<0.05")(cohort))


def test_numbered_categories_work_inside_c(cohort):
    cohort["group"] = cohort["group"].map({"a": "1", "b": "4", "c": "4S"})
    assert len(rs.cox("Surv(time, event) ~ C(group)", cohort).summary()) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": "x"}, "weight 'x' is negative or infinite in rows"),
        ({"weights": np.ones(400)}, "Name a column with a string"),
        ({"ties": "exact"}, "'efron', 'breslow'"),
        ({"cluster": "id", "robust": False}, "Remove robust=False"),
    ],
)
def test_bad_arguments(cohort, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(FORMULA, cohort, **arguments)


def test_few_clusters_get_a_warning(cohort):
    with pytest.warns(rs.DataWarning, match="only 2 clusters"):
        rs.cox(FORMULA, cohort, cluster="centre")


def test_missing_values_are_counted_by_column(cohort):
    holes = cohort.assign(status=cohort["event"] + 1.0)
    holes.loc[["p1", "p2"], "x"] = np.nan
    holes.loc[["p2", "p3"], "status"] = np.nan
    holes.loc["p4", "group"] = " "
    with pytest.warns(
        rs.DataWarning, match="4 rows.*2 in 'status', 2 in 'x', 1 in 'group'"
    ) as seen:
        fit = rs.cox("Surv(entry, time, status == 2) ~ x + group", holes)
    assert seen[0].filename == __file__
    assert_same_fit(fit, rs.cox(FORMULA, cohort.iloc[4:]))


@both
@pytest.mark.parametrize(
    "separating",
    [
        lambda d: d["event"],
        lambda d: (d["event"] == 0) & (d["id"] % 5 == 0),
        lambda d: -d["time"],
        lambda d: 1e-6 * d["event"] + 1,
    ],
)
def test_separation_is_named(cohort, method, separating):
    with pytest.warns(rs.ConvergenceWarning, match="No finite estimate for 'bad'"):
        fit = fit_by(method, "Surv(time, event) ~ bad + x", cohort.assign(bad=separating))
    assert not fit.converged
    assert np.isnan(fit.summary().loc["bad", "se"])
    assert "NOT CONVERGED" in repr(fit)


def test_a_large_but_finite_effect_is_not_taken_for_separation():
    rng = np.random.default_rng(1)
    x = rng.normal(size=2000)
    data = pd.DataFrame({"x": x, "t": rng.exponential(size=2000) * np.exp(-15 * x), "d": 1})
    row = rs.cox("Surv(t, d) ~ x", data).summary().loc["x"]
    assert abs(row["estimate"] - 15) < 3 * row["se"]


def test_a_model_too_large_for_memory_is_refused_before_it_is_built():
    n = 3_000_000
    data = pd.DataFrame({"t": np.arange(n), "d": 1, "id": np.arange(n) % 10_000})
    with pytest.raises(rs.DataError, match=r"limit is this machine's memory.*'C\(id\)'"):
        rs.cox("Surv(t, d) ~ C(id)", data)
