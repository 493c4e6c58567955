import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import answers, load, split

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset.simulation.performance import proportion_mcse
from riskset.survival.hall_wellner import bridge_quantile

FOUR = pd.DataFrame({"t": [1, 2, 3, 4], "e": [1, 1, 1, 1]})


@pytest.mark.parametrize("r", answers("kaplan_meier"), ids=lambda r: r["formula"])
@pytest.mark.filterwarnings("ignore:In '.' few or none")
def test_curves_medians_and_log_rank_equal_r(r):
    fit = rs.kaplan_meier(r["formula"], load(r["data"]), level=r["level"])
    table = fit.table.iloc[r["rows"]]
    assert len(fit.table) == r["rows"][-1] + 1
    for column in table.columns.difference(["group"]):
        np.testing.assert_allclose(table[column], np.array(r[column], float), rtol=1e-8)
    np.testing.assert_allclose(fit.median, np.array(r["median"], float))
    if "chi2" in r:
        assert fit.log_rank()["chi2"] == pytest.approx(r["chi2"], rel=1e-8)


def test_four_deaths_by_hand():
    fit = rs.kaplan_meier("Surv(t, e) ~ 1", FOUR)
    assert fit.table["survival"].tolist() == pytest.approx([0.75, 0.5, 0.25, 0])
    assert fit.table.loc[1, "se"] == pytest.approx(np.sqrt(0.5 * 0.5 / 4))
    assert fit.median.loc["all", "median"] == 2.5
    assert fit.at([0, 2.5, 9])["survival"].tolist() == pytest.approx([1, 0.5, 0])


def test_a_median_that_is_not_reached():
    fit = rs.kaplan_meier("Surv(t, e) ~ 1", FOUR.assign(e=[1, 0, 0, 0]))
    assert fit.median.loc["all"].isna().tolist() == [True, False, True]
    assert "1 to not reached" in repr(fit)
    assert fit.at(5)["survival"].isna().all()


@pytest.mark.parametrize("r", answers("critical_values"), ids=lambda r: str(r["level"]))
def test_critical_values_equal_the_tables(r):
    ours = [bridge_quantile(r["level"], *ends) for ends in zip(r["start"], r["end"], strict=True)]
    np.testing.assert_allclose(ours, r["value"], atol=1.5e-4)


@pytest.mark.parametrize("level", [0.05, 0.5, 0.837, 0.9999])
def test_critical_values_at_any_level(level):
    assert bridge_quantile(level, 0, 1) == pytest.approx(stats.kstwobign.ppf(level), abs=1e-5)
    assert bridge_quantile(level, 0.5, 0.5) == pytest.approx(stats.halfnorm.ppf(level) / 2, 1e-4)


@pytest.mark.parametrize("r", answers("bands"), ids=lambda r: str(r["level"]))
def test_bands_equal_km_ci(cohort, r):
    band = rs.kaplan_meier("Surv(time, event) ~ 1", cohort).band(r["level"], r["start"], r["end"])
    np.testing.assert_allclose(band["time"], r["time"])
    # km.ci rounds the window to two decimals for its tables. Only that may separate the bands.
    for side in ("lower", "upper"):
        margins = [
            np.log(np.log(v[5:]) / np.log(band["survival"][5:])) for v in (r[side], band[side])
        ]
        np.testing.assert_allclose(margins[0] / margins[1], (margins[0] / margins[1]).mean(), 1e-6)
        assert (margins[0] / margins[1]).mean() == pytest.approx(1, abs=0.01)
        np.testing.assert_allclose(band[side], r[side], atol=0.001)


def test_bands_cover_the_whole_curve_and_pointwise_intervals_do_not():
    table = read_results("tromso_survival")["bands"]
    bands = table[table["limits"] == "band"]
    error = proportion_mcse(bands["level"], bands["replicates"])
    assert ((bands["coverage"] - bands["level"]).abs() <= 3 * error).all()
    assert (table.loc[table["limits"] == "pointwise", "coverage"] < 0.7).all()


def test_split_and_shuffled_rows_and_other_units(cohort):
    formula = "Surv(entry, time, event) ~ C(z)"
    whole = rs.kaplan_meier(formula, cohort)
    rows = split(cohort, 4.0).sample(frac=1, random_state=1)
    rows[["entry", "time"]] *= 365
    parts = rs.kaplan_meier(formula, rows)
    pd.testing.assert_frame_equal(
        parts.band().drop(columns="time"), whole.band().drop(columns="time")
    )
    pd.testing.assert_series_equal(parts.log_rank(), whole.log_rank())


def test_a_group_without_events_and_events_at_time_zero():
    data = pd.concat([FOUR.assign(g="a", t=[0, 0, 3, 4]), FOUR.assign(g="$b$", e=0)])
    fit = rs.kaplan_meier("Surv(t, e) ~ g", data)
    assert fit.table.loc[0, ["time", "at_risk", "survival"]].tolist() == [0, 4, 0.5]
    assert fit.summary().loc["$b$", "events"] == 0
    ax = fit.plot(band=True)
    assert {"At risk", r"\$b\$", "4"} <= {text.get_text() for text in ax.texts}
    assert fit.plot_log_log().get_xscale() == "log"


def test_an_early_empty_risk_set_warns():
    data = FOUR.assign(entry=[0, 1.5, 1.5, 1.5])
    with pytest.warns(rs.DataWarning, match="few or none are at risk at time 1"):
        rs.kaplan_meier("Surv(entry, t, e) ~ 1", data)
    with pytest.warns(rs.DataWarning, match="In 'F' few or none"):
        rs.kaplan_meier(
            "Surv(age, age + futime / 12, death) ~ sex", load("mgus2").query("sex == 'F'")
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: rs.kaplan_meier("Surv(time, event) ~ x", d), "pd.cut"),
        (lambda d: rs.kaplan_meier("Surv(time, centre) ~ 1", d), "centre == 2"),
        (lambda d: rs.kaplan_meier("Surv(time, event) ~ 1", d).log_rank(), "two groups"),
        (lambda d: rs.kaplan_meier("Surv(time, event) ~ 1", d).band(95), "level"),
        (lambda d: rs.kaplan_meier("Surv(time, event) ~ 1", d).band(0.9, 3, 2), "window"),
        (lambda d: rs.kaplan_meier("Surv(time, event) ~ 1", d).band(0.9, 30, 40), "no band"),
    ],
)
def test_bad_requests(cohort, call, message):
    with pytest.raises(rs.DataError, match=message):
        call(cohort)


def test_the_interval_is_shaded_until_a_curve_falls_to_0():
    people = pd.DataFrame({"t": [1, 2, 3, 30], "d": [1, 0, 1, 1]})
    (shade,) = rs.kaplan_meier("Surv(t, d) ~ 1", people).plot().collections
    assert max(path.vertices[:, 0].max() for path in shade.get_paths()) == 30


@pytest.mark.parametrize("early", [[(0, 1, 1)], [(0, 0.5, 1), (0, 1, 0)]])
def test_a_curve_is_not_carried_past_an_empty_risk_set(early):
    data = pd.DataFrame([*early, *((2, 3 + i, i % 2) for i in range(20))], columns=["a", "b", "e"])
    with pytest.raises(rs.DataError, match="nobody is left at risk at time 1,"):
        rs.kaplan_meier("Surv(a, b, e) ~ 1", data)
    later = rs.kaplan_meier("Surv(a, b, e) ~ 1", data.query("b > 1"))
    assert later.at(4)["survival"].item() == pytest.approx(18 / 19)
