"""The table of characteristics."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from support import answers, load, split

import riskset as rs
from riskset.formula.parsing import parse_survival
from riskset.report.describe.groups import StudyGroups

DESIGN = rs.design.case_cohort("sub")
OUTCOME = "Surv(entry, time, event) ~ "
ESTIMATES = ["estimate", "se", "lower", "upper"]


def study():
    data = load()
    data["measured"] = (data["sub"] == 1) | (data["event"] == 1)
    return data.assign(marker=np.exp(data["x"]).where(data["measured"]))


def described(terms, data, design=DESIGN, **arguments):
    return rs.describe(OUTCOME + terms, data, design=design, **arguments).summary()


@pytest.mark.parametrize("r", answers("described"))
def test_it_agrees_with_the_survey_package(r):
    data = load("nwtco")
    inside, case = data["in.subcohort"].astype(bool), data["rel"] == 1
    data["measured"], data["some"] = inside | case, inside | (case & (data["seqno"] % 2 == 0))
    data[["age", "stage"]] = data[["age", "stage"]].where(data[r["measured"]], axis=0)
    design = rs.design.two_phase(r["measured"], strata=r["strata"])
    table = rs.describe("Surv(edrel, rel) ~ age + C(stage)", data, design=design).summary()
    for group in ("cases", "cohort"):
        age, stage = table.loc[group, "age"], table.loc[group, "C(stage)"]
        means = np.vstack([age.loc["mean", ESTIMATES[:2]], stage[ESTIMATES[:2]] / 100]).astype(
            float
        )
        np.testing.assert_allclose(means[:, 0], r[group]["means"], rtol=1e-9)
        np.testing.assert_allclose(means[:, 1], r[group]["se"], rtol=0.01)
        sd, se = age.loc["sd", ["estimate", "se"]]
        assert sd == pytest.approx(r[group]["sd"], rel=1e-9)
        assert 2 * sd * se == pytest.approx(r[group]["variance_se"], rel=0.01)
        assert age["estimate"].tolist()[2:] == r[group]["quartiles"]


def test_a_whole_cohort_gets_the_textbook_numbers():
    data = load()
    table, others = described("x + z + time", data, None), data[data["event"] == 0]
    x, z = table.loc["non-cases", "x"], table.loc["non-cases", "z"].iloc[0]
    assert x.loc[["mean", "sd", "median"], "estimate"].tolist() == pytest.approx(
        [others["x"].mean(), others["x"].std(), others["x"].median()]
    )
    interval = stats.ttest_1samp(others["x"], 0).confidence_interval()
    assert x.loc["mean", ["lower", "upper"]].tolist() == pytest.approx(list(interval))
    wilson = stats.binomtest(others["z"].sum(), len(others)).proportion_ci(method="wilson")
    assert [z["lower"] / 100, z["upper"] / 100] == pytest.approx(list(wilson))
    assert not table["weighted"].any()


def test_what_everyone_has_is_described_for_everyone_and_blanks_stay_in_their_row():
    data = study()
    data.loc[::10, "x"] = np.nan
    table = described("x + marker + group", data)
    whole = described("x + marker + group", data.assign(marker=1.5), None)
    for name in ("x", "group"):
        pd.testing.assert_frame_equal(table.loc["cohort", name], whole.loc["cohort", name])
    assert table.loc[("cohort", "x", "mean"), "missing"] == data["x"].isna().sum()
    alone = described("marker", data).loc["cohort", "marker"]
    pd.testing.assert_frame_equal(table.loc["cohort", "marker"], alone)
    assert alone["weighted"].all()
    assert not alone["missing"].any()
    subcohort = data.loc[data["sub"] == 1, "marker"]
    assert table.loc[("subcohort", "marker", "mean"), "estimate"] == pytest.approx(subcohort.mean())


def test_lost_assays_are_weighted_up_as_in_a_model():
    data = study()
    data.loc[(data["event"] == 1) & (data["id"] % 2 == 0), "marker"] = np.nan
    with pytest.warns(rs.DataWarning, match="Dropped"):
        weight = DESIGN.weights(data, OUTCOME + "marker")
    mean = described("marker", data).loc["cohort", "marker"].loc["mean"]
    assert mean["estimate"] == pytest.approx(np.average(data["marker"].fillna(0), weights=weight))
    assert mean["missing"] == (data["measured"] & data["marker"].isna()).sum()


def test_a_models_formula_will_do():
    expected = described("x + z + C(centre)", study())
    pd.testing.assert_frame_equal(described("x * z + strata(centre)", study()), expected)


def test_quantile_groups_are_the_cohorts():
    result = rs.describe(OUTCOME + "quantile_groups(marker, 2)", study(), design=DESIGN)
    median = described("marker", study()).loc[("cohort", "marker", "median"), "estimate"]
    assert f"is cut at {median:.4g}" in str(result)
    np.testing.assert_allclose(result.summary().loc["cohort", "estimate"], 50, atol=2)


def test_fillers_and_stray_values_outside_the_sample_are_not_used():
    data = study()
    expected = described("marker", data)
    stray = data["marker"].fillna(data["time"].where(data["id"] % 4 == 0))
    for marker in (data["marker"].fillna(-9), stray):
        pd.testing.assert_frame_equal(described("marker", data.assign(marker=marker)), expected)


def test_the_sample_alone_gives_the_same_table():
    data = study()
    sample, expected = data[data["measured"]], rs.describe(OUTCOME + "marker", data, design=DESIGN)
    design = rs.design.case_cohort("sub", cohort_size=len(data))
    found = rs.describe(OUTCOME + "marker", sample, design=design)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert str(found).splitlines()[2:] == str(expected).splitlines()[2:]
    chance = 1 / DESIGN.weights(data, OUTCOME + "1")[data["measured"]]
    design = rs.design.two_phase("measured", chance="chance")
    table = described("marker", sample.assign(chance=chance), design)
    np.testing.assert_allclose(
        table.loc["cohort", "estimate"], expected.summary().loc["cohort", "estimate"]
    )


def test_nested_controls_are_described_as_drawn():
    outcome = "Surv(entry, time, event)"
    data = rs.draw.nested_case_control(outcome, load(), whole_cohort=True, seed=1)
    data["x"] = data["x"].where((data["control"] == 1) | (data["event"] == 1))
    design = rs.design.nested_case_control(outcome, control="control", controls=1)
    means = described("x", data, design)["estimate"].xs("mean", level="statistic").droplevel(1)
    weight = design.weights(data, outcome)
    assert means["controls"] == pytest.approx(data.loc[data["control"] == 1, "x"].mean())
    assert means["cohort"] == pytest.approx(np.average(data["x"].fillna(0), weights=weight))


@pytest.mark.parametrize("design", [None, DESIGN])
def test_what_only_cases_have_is_not_estimated_for_the_cohort(design):
    data = study()
    data["stage"] = data["group"].where(data["event"] == 1)
    result = rs.describe(OUTCOME + "stage", data, design=design)
    assert result.summary().loc["cases", "estimate"].sum() == pytest.approx(100)
    assert result.summary().loc["cohort", "estimate"].isna().all()
    assert "nan" not in str(result)


def test_the_form_of_the_table_does_not_matter():
    data, terms = study(), "marker + group + z"
    expected = described(terms, data)
    pieces = split(data, 3.0)
    pieces.loc[pieces["entry"] == 3.0, "z"] = 7  # a later value is not the baseline's
    shuffled = data.sample(frac=1, random_state=1).set_axis([0] * len(data))
    for found in (
        described("marker + group + I(z == 1)", pieces[::-1], id="id"),
        described(terms, shuffled),
        described(terms, pl.from_pandas(data)),
        described(terms, data.convert_dtypes()),
    ):
        np.testing.assert_allclose(found[ESTIMATES], expected[ESTIMATES])


def test_it_prints_as_a_papers_table_and_travels():
    data = study().assign(**{"one level": 4.2, "group": lambda d: "<b>" + d["group"]})
    formula = OUTCOME + "x + marker + group + `one level`"
    result = rs.describe(formula, data, design=DESIGN, medians="marker")
    text, cases = str(pickle.loads(pickle.dumps(result))), data[data["event"] == 1]
    count = (cases["group"] == "<b>a").sum()
    assert f"{count} ({count / len(cases):.1%})" in text
    assert f"Cases (n = {len(cases)})" in text
    marked = {line.split(",")[0] for line in text.splitlines() if line.endswith("†")}
    assert "marker" in marked
    assert "x" not in marked
    assert "marker, mean" not in text
    assert "x, median" not in text
    assert "<b>" not in result._repr_html_()
    assert "<th>\N{NO-BREAK SPACE}" in result._repr_html_()
    shift = (cases["x"].mean() - data["x"].mean()) / data["x"].std()
    assert result.plot().lines[1].get_xdata()[0] == pytest.approx(shift)


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        ("1", {}, "List the variables"),
        ("text", {}, "'<0.05' in row 0"),
        ("empty", {}, "blank for everyone"),
        ("np.log(z)", {}, "infinite"),
        ("bs(x, df=4)", {}, "several columns"),
        ("x + group", {"medians": "group"}, "medians must be one of 'x', not 'group'"),
    ],
)
def test_bad_input_is_named(terms, arguments, message):
    data = study().assign(empty=np.nan, text=lambda d: ["<0.05", *d["x"].astype(str)[1:]])
    with pytest.raises(rs.DataError, match=message):
        described(terms, data, **arguments)


def test_something_made_from_the_exit_time_may_have_lost_assays():
    data = study()
    data["dose"] = 3 * data["time"].where(data["measured"] & (data["id"] % 9 > 0))
    means = described("I(dose / time)", data)["estimate"].xs("mean", level="statistic")
    np.testing.assert_allclose(means, 3)


def test_a_forgotten_design_is_refused_and_each_remedy_works():
    data = study()
    with pytest.raises(rs.DataError, match="blanks in 'marker' depend on the outcome.*design="):
        described("x + marker", data, None)
    lost = described("x + marker", data, rs.design.two_phase("measured", strata="event"))
    np.testing.assert_allclose(
        lost.loc["cohort", "estimate"], described("x + marker", data).loc["cohort", "estimate"]
    )
    meant = described("marker", data.dropna(subset="marker"), None)
    assert meant.loc[("cohort", "marker", "mean"), "estimate"] == pytest.approx(
        data["marker"].mean()
    )


def test_real_blanks_that_barely_move_the_share_of_cases_are_only_counted():
    table = rs.describe("Surv(futime, death) ~ creatinine", load("flchain")).summary()
    assert table.loc[("cohort", "creatinine", "mean"), "missing"] == 1350


@pytest.mark.slow
@pytest.mark.parametrize("people", [40, 400])
def test_blanks_at_random_are_not_refused(people):
    rng = np.random.default_rng(1)
    whole = StudyGroups.of(parse_survival(OUTCOME + "x"), load().head(people), None, None)
    for _ in range(10_000):
        has_value = rng.permutation(people) < rng.integers(2, people)
        whole._refuse_another_mix("x", has_value)


@pytest.mark.parametrize("design", [None, DESIGN, DESIGN.subset("marker < 2")])
def test_split_rows_are_described_as_whole_people(design):
    data = study().assign(lost=lambda d: d["w"].where(d["id"] % 7 > 0))
    data["lost"] = data["lost"].where(data["measured"] | (design is None))
    terms = "time + event + I(time - entry) + scale(x) + quantile_groups(lost, 3) + lost"
    rows = split(split(data, 2.0), 5.0).sample(frac=1, random_state=1)
    rows.loc[(rows["entry"] == 5) & rows["id"].isin(data.query("entry < 5")["id"]), "lost"] = np.nan
    pd.testing.assert_frame_equal(
        described(terms, rows, design, id="id"), described(terms, data, design)
    )
    with pytest.raises(rs.DataError, match="id="):
        described(terms, rows, design)


def test_a_subset_by_an_assay_is_estimated_with_the_whole_designs_weights():
    data, design = study(), DESIGN.subset("marker < 2")
    weight = DESIGN.weights(data, OUTCOME + "1") * (data["marker"] < 2)
    for table in (data, data.fillna({"marker": 0})):
        result = rs.describe(OUTCOME + "w + marker", table, design=design)
        assert f"Cohort (n = {weight.sum():.0f})" in str(result)
        means = result.summary()["estimate"].xs("mean", level="statistic")
        for name in ("w", "marker"):
            inside = data[data["marker"] < 2]
            assert means[:, name].tolist() == pytest.approx(
                [
                    inside.loc[inside["event"] == 1, name].mean(),
                    inside.loc[inside["sub"] == 1, name].mean(),
                    np.average(inside[name], weights=weight[inside.index]),
                ]
            )


def test_a_subset_that_is_known_for_everyone_is_counted():
    data = study()
    table = described("x + marker", data, DESIGN.subset("z == 1"))
    counted = described("x", data[data["z"] == 1], None)
    pd.testing.assert_frame_equal(table.loc["cohort", "x"], counted.loc["cohort", "x"])
    assert table.loc["cohort", "marker"]["weighted"].all()


def test_a_subset_of_each_persons_rows_has_only_its_own_cases():
    data, rows = study(), split(study(), 3.0)
    early = data[data["entry"] < 3].assign(event=lambda d: d["event"] * (d["time"] <= 3))
    found = described("x", rows, DESIGN.subset("time <= 3"), id="id")
    for group in ("cases", "cohort"):
        pd.testing.assert_frame_equal(found.loc[group], described("x", early, None).loc[group])


def test_cases_who_were_all_measured_are_counted_as_they_are_under_calibration():
    data = study()
    plain, raked = (described("marker", data, d) for d in (DESIGN, DESIGN.calibrate("z + w")))
    pd.testing.assert_frame_equal(raked.loc["cases"], plain.loc["cases"])
    weight = DESIGN.calibrate("z + w").weights(data, OUTCOME + "marker")
    mean = np.average(data["marker"].fillna(0), weights=weight)
    assert raked.loc[("cohort", "marker", "mean"), "estimate"] == pytest.approx(mean)


def test_a_second_outcome_that_only_the_sample_has_describes_the_whole_cohort():
    data = study().assign(other=lambda d: (d["id"] % 3 == 0).where(d["measured"]))
    design = rs.design.case_cohort("sub", outcome="Surv(entry, time, event)")
    table = rs.describe("Surv(entry, time, other) ~ w", data, design=design)
    weight = design.weights(data) * (data["id"] % 3 == 0)
    assert f"Cases (n = {weight.sum():.0f})" in repr(table)
    assert "Cohort (n = 400)" in repr(table)
    mean = table.summary().loc[("cases", "w", "mean"), "estimate"]
    assert mean == pytest.approx(np.average(data["w"], weights=weight))
