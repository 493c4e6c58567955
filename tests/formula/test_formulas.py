"""A formula means what it would in R, or is refused with a spelling that works."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit, design, load, split

import riskset as rs


@pytest.fixture
def twelve():
    return load("twelve")


@pytest.mark.parametrize("r", answers("predictions"), ids=lambda r: r["formula"])
def test_fits_and_survival_equal_those_of_r(r):
    data = load(r["data"])
    with warnings.catch_warnings(record=True, action="always") as seen:
        fit = rs.cox(r["formula"], data, ties=r["ties"])
    assert [str(w.message)[:7] for w in seen] == ["Dropped"] * (r["rows"] < len(data))
    assert (fit.rows, fit.events) == (r["rows"], r["events"])
    assert fit.log_likelihood == pytest.approx(r["log_likelihood"])
    for column in ("estimate", "se"):
        np.testing.assert_allclose(fit.summary()[column], r[column], rtol=1e-5)
    if "at" in r:
        curves = fit.survival(r["at"], r["time"])
        for column, values in r["curves"].items():
            np.testing.assert_allclose(curves[column], values, rtol=1e-5)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("b + b:log(t)", "'log.t.' uses the exit time 't'.*split"),
        ("b + strata(t > 5)", "exit time"),
        ("b + offset(t)", "exit time"),
        ("b + tt(b)", "split"),
        ("b + frailty(g)", r"iid\(column\) in piecewise_cox"),
        ("b + frailty.gamma(g)", r"iid\(column\) in piecewise_cox"),
        ("b + (1 | g)", "Could not read|random effect"),
        (".", "Name them"),
        (". - age", "Name them"),
        ("age > 60", r"I\(age > 60\)"),
        ("age / 10", r"I\(age / 10\)"),
        ("2 * age", r"inside I\(\)"),
        ("is.na(gap)", r"column.isna\(\)"),
        ("as.factor(g)", r"C\(column\)"),
        ("I(g %in% c(1, 2))", "isin"),
        ("ifelse(age > 60, 1, 0)", "np.where"),
        ("I(age > median(age))", r"column.median\(\)"),
        ("I(g & b)", "'g' must be true or false"),
        ("I(z != 0)", "compares text with numbers"),
        ("I(z.isin([1]))", "compares text with numbers"),
        ("I(z == 'a')", "Did you mean 'A'"),
        ("I(z * 2)", "'z' was read as text"),
        ("b:offset(age)", "term by itself"),
        ("b + C(strata(z))", "stands outside"),
        ("I(age[b == 1])", "one value for each row"),
        ("b + offset(1000 * age)", "offset varies too much"),
        ("C(g, levels=[1, 2])", "no level 3"),
        ("bs(age, df=10000000)", "GB"),
    ],
)
def test_refusals_say_what_to_write(twelve, right, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(f"Surv(t, e) ~ {right}", twelve)


@pytest.mark.parametrize(
    "fit",
    [
        rs.weibull,
        rs.fine_gray,
        rs.piecewise_cox,
        rs.kaplan_meier,
        lambda f, d: rs.case_cohort(f, d, subcohort="sub"),
        lambda f, d: rs.bayes_case_cohort(f + " + x", d, expensive="x"),
        lambda f, d: rs.ods(f, d.assign(no=0), supplemental="no", sampled_from=[]),
    ],
)
@pytest.mark.filterwarnings("ignore:Everyone has the expensive")
def test_no_estimator_takes_the_exit_time_for_a_covariate(cohort, fit):
    with pytest.raises(rs.DataError, match="uses the exit time"):
        fit("Surv(time, event) ~ I(time > 4)", cohort)


def test_the_exit_time_may_mark_a_period_once_follow_up_is_split_there(cohort):
    rows, formula = split(cohort, 4.0), "Surv(entry, time, event) ~ x + x:I(time > {})"
    plain = rs.cox("Surv(entry, time, event) ~ x + x:late", rows.assign(late=rows["time"] > 4))
    assert_same_fit(rs.cox(formula.format(4), rows), plain)
    with pytest.raises(rs.DataError, match="uses the exit time"):
        rs.cox(formula.format(5), rows)
    assert rs.cox("Surv(time - entry, event) ~ entry", cohort).converged


@pytest.mark.parametrize("name", ["center", "scale", "log", "C", "I", "np", "offset", "strata"])
def test_a_column_may_share_its_name_with_a_function(twelve, name):
    right = "center(age) + scale(log(I(np.exp(b)))) + C({})"
    fit = rs.cox(f"Surv(t, e) ~ {right.format(name)}", twelve.rename(columns={"g": name}))
    assert_same_fit(fit, rs.cox(f"Surv(t, e) ~ {right.format('g')}", twelve))


@pytest.mark.parametrize("term", ["dose", "I(dose > 1)"])
def test_numbers_with_decimal_commas_are_named_as_text_in_a_term_or_a_comparison(twelve, term):
    twelve["dose"] = [f"{row},5" for row in range(len(twelve))]
    with pytest.raises(rs.DataError, match="'dose' was read as text because of '0,5'"):
        rs.cox(f"Surv(t, e) ~ {term}", twelve)


@pytest.mark.parametrize("kind", [object, "category"])
def test_a_labelled_event_is_neither_compared_with_a_code_nor_guessed(twelve, kind):
    twelve["died"] = twelve["e"].map({1: "Died", 0: "Survived"}).astype(kind)
    with pytest.raises(rs.DataError, match="compares text with numbers.*'Died', 'Survived'"):
        rs.cox("Surv(t, died != 0) ~ b", twelve)
    with pytest.raises(rs.DataError, match="died == 'Died'. or .*died == 'Survived'"):
        rs.cox("Surv(t, died) ~ b", twelve)
    with pytest.raises(rs.DataError, match="true in every row, since nobody has 'Alive'"):
        rs.cox("Surv(t, died != 'Alive') ~ b", twelve)
    assert rs.cox("Surv(t, died.notna()) ~ b", twelve).events == 12


def test_dropping_the_censored_is_refused_with_a_spelling_that_keeps_them(twelve):
    with pytest.raises(rs.DataError, match=r"every other row has the event.*fillna\(0\)"):
        rs.cox("Surv(t, died_on > 0) ~ b", twelve)
    assert rs.cox("Surv(t, died_on.fillna(0) > 0) ~ b", twelve).rows == 12


def test_a_summary_is_taken_once_and_skips_blanks(cohort):
    trimmed = cohort[cohort["x"] < cohort["x"].quantile(0.9)]
    with pytest.warns(rs.DataWarning, match="Dropped 40 rows"):
        fit = rs.cox("Surv(time, event) ~ x.where(x < x.quantile(0.9))", cohort)
    assert_same_fit(fit, rs.cox("Surv(time, event) ~ x", trimmed))
    holes = cohort.assign(x=cohort["x"].mask(cohort["id"] % 7 == 0))
    filled = holes.fillna({"x": holes["x"].median()})
    assert_same_fit(
        rs.cox("Surv(time, event) ~ x.fillna(np.median(x))", holes),
        rs.cox("Surv(time, event) ~ x", filled),
    )


@pytest.mark.parametrize(
    "fit",
    [
        rs.cox,
        rs.weibull,
        rs.fine_gray,
        lambda f, d: rs.piecewise_cox(f, d, intervals=4),
        lambda f, d: rs.case_cohort(f, d, **design("prentice")),
        lambda f, d: rs.case_cohort(f, d, **design("borgan-ii")),
    ],
)
def test_an_offset_is_a_known_part_of_the_log_hazard_ratio(cohort, fit):
    plain = fit("Surv(time, event) ~ x + z", cohort)
    moved = fit("Surv(time, event) ~ x + z + offset(x / 4 + 1)", cohort)
    expected = plain.summary()[["estimate", "se"]] - np.diag([0.25, 0])
    np.testing.assert_allclose(moved.summary()[["estimate", "se"]], expected, atol=2e-3)
    predict = "survival" if hasattr(plain, "survival") else "risk"
    before, after = (getattr(f, predict)({"x": 1.5, "z": 1}, [2, 6]) for f in (plain, moved))
    np.testing.assert_allclose(after, before, atol=5e-3)


def test_methods_without_an_offset_say_so(cohort):
    formula = "Surv(time, event) ~ z + offset(x)"
    for fit in (
        lambda: rs.kaplan_meier(formula, cohort),
        lambda: rs.bayes_case_cohort(formula, cohort, expensive="z"),
        lambda: rs.ods(formula, cohort, supplemental="z", sampled_from=[(0, 1)]),
    ):
        with pytest.raises(rs.DataError, match="takes no offset"):
            fit()


def test_a_difference_of_dates_is_not_read_as_clock_ticks(twelve):
    twelve["start"] = pd.Timestamp("2000-01-01")
    twelve["end"] = twelve["start"] + pd.to_timedelta(twelve["age"], unit="D")
    with pytest.raises(rs.DataError, match="dates or durations"):
        rs.cox("Surv(t, e) ~ I(end - start)", twelve)
    fit = rs.cox("Surv(t, e) ~ I((end - start).dt.days)", twelve)
    assert_same_fit(fit, rs.cox("Surv(t, e) ~ age", twelve))


def test_a_cell_among_decimal_commas_is_named_inside_a_function(twelve):
    twelve["lab"] = ["<0,05", *(f"{i},5" for i in range(11))]
    with pytest.raises(rs.DataError, match="'<0,05' in row 0.*decimal commas"):
        rs.cox("Surv(t, e) ~ log2(lab)", twelve)


def test_levels_are_counted_wherever_they_come_from():
    data = pd.DataFrame({"t": np.arange(500_000), "d": 1, "id": np.arange(500_000)})
    with pytest.raises(rs.DataError, match=r"499,999 coefficients.*'C\(id \+ 1\)'"):
        rs.cox("Surv(t, d) ~ C(id + 1)", data)
