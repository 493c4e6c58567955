"""Delayed entry, split rows, clusters and later starts, in Fine-Gray fits and in curves."""

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit, split, with_causes

import riskset as rs

FORMULA = "Surv(entry, time, cause) ~ x + z"
AGES = "Surv(12 * age, 12 * age + ptime, cause)"
PERSON = {"x": 1, "z": 1}
SUBCOHORT = rs.design.case_cohort("sub")


def in_pieces(data, cut):
    rows = split(data.assign(event=data["cause"]), cut)
    return rows.assign(cause=rows["event"]).sample(frac=1, random_state=1)


@pytest.mark.parametrize("r", answers("fine_gray_entry"), ids=lambda r: r["formula"])
@pytest.mark.filterwarnings("ignore:In .* few or none")
def test_fine_gray_equals_finegray_with_coxph(r):
    """R's errors take the weights as known, so they are only near."""
    data = with_causes(r["data"])
    fit = rs.fine_gray(r["formula"], data, cause=r["cause"], start=r.get("start")).summary()
    np.testing.assert_allclose(fit["estimate"], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose(fit["se"], r["se"], rtol=0.1)


@pytest.mark.parametrize(("groups", "terms"), [(None, "x + strata(z)"), ("z", "x + z")])
def test_the_errors_are_the_derivatives_in_the_weights(groups, terms):
    data = with_causes().head(50)
    data = data.assign(entry=np.floor(data["entry"]), time=np.ceil(data["time"]))

    def fit(weight):
        formula, people = f"Surv(entry, time, cause) ~ {terms}", data.assign(w=weight)
        fit = rs.fine_gray(formula, people, weights="w", censoring_groups=groups, id="id")
        tables = fit.survival(PERSON, 5), fit.standardised_survival(5), fit.summary()
        table = pd.concat(t.rename(columns={"survival": "estimate"}) for t in tables)
        return table[["estimate", "se"]].to_numpy().T

    weight = 1.0 + data["id"] % 2
    estimate, se = fit(weight)
    slopes = [(fit(weight * (1 + 1e-6 * (data.index == i)))[0] - estimate) for i in data.index]
    np.testing.assert_allclose(np.linalg.norm(slopes, axis=0) / 1e-6, se, rtol=1e-4)


@pytest.mark.parametrize("design", [None, SUBCOHORT])
@pytest.mark.parametrize("late", [True, False])
def test_split_rows_give_the_unsplit_fit(late, design):
    data = with_causes()
    if not late:  # with ties, on which the two kinds of weight differ
        data = data.assign(entry=0.0, time=data["time_tied"])
    whole = rs.fine_gray(FORMULA if late else "Surv(time, cause) ~ x + z", data, design=design)
    rows = in_pieces(in_pieces(data, 4.0), data["time"].median())
    parts = rs.fine_gray(FORMULA, rows, design=design, id="id")
    assert_same_fit(parts, whole)
    assert parts.rows == whole.rows
    np.testing.assert_allclose(parts.risk(PERSON, 6), whole.risk(PERSON, 6))
    np.testing.assert_allclose(parts.standardised_survival(6), whole.standardised_survival(6))
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        rs.fine_gray(FORMULA, rows, design=design)


def test_with_no_effect_the_jumps_are_aalen_and_johansens_even_across_gaps():
    rows = in_pieces(in_pieces(with_causes(), 3.0), 4.0)
    rows = rows[(rows["entry"] != 3) | (rows["id"] % 2 == 0)]
    twins = pd.concat([rows.assign(x=0), rows.assign(x=1, id=-rows["id"])])
    curve = rs.aalen_johansen("Surv(entry, time, cause) ~ 1", rows, id="id").table
    risk = curve.loc[curve["cause"] == 1].set_index("time")["risk"]
    fit = rs.fine_gray("Surv(entry, time, cause) ~ x", twins, id="id")
    jumps = np.diff(-np.log(fit.survival({"x": 0}, risk.index)["survival"]), prepend=0)
    np.testing.assert_allclose(1 - np.cumprod(1 - jumps), risk, atol=1e-10)


@pytest.mark.parametrize("outcome", ["entry, time", "time"])
def test_a_later_start_is_the_fit_to_those_who_remain(outcome):
    data, start = with_causes(), 3
    entry = data["entry"].clip(start) if "entry" in outcome else start
    rest = data.assign(entry=entry).query("time > @start")
    for method, terms, table in [
        (rs.fine_gray, "cause) ~ x + z", lambda f: f.risk(PERSON, 6)),
        (rs.fine_gray, "cause) ~ x + z", lambda f: f.standardised_survival(6)),
        (rs.kaplan_meier, "event) ~ z", lambda f: f.table),
        (rs.kaplan_meier, "event) ~ z", lambda f: f.log_rank().to_frame()),
        (rs.aalen_johansen, "cause) ~ z", lambda f: f.summary()),
        (rs.aalen_johansen, "cause) ~ z", lambda f: f.gray_test()),
    ]:
        later = method(f"Surv({outcome}, {terms}", data, start=start)
        pd.testing.assert_frame_equal(
            table(later), table(method(f"Surv(entry, time, {terms}", rest))
        )


def test_curves_from_a_later_time_and_with_clusters_equal_survfit():
    (r,), data = answers("later_start"), with_causes("mgus2")
    curve = rs.kaplan_meier(AGES.replace("cause", "cause > 0") + " ~ 1", data, start=720)
    for column in ("survival", "se"):
        np.testing.assert_allclose(curve.at(r["time"])[column], r[column], rtol=1e-8)
    risks = rs.aalen_johansen(f"{AGES} ~ 1", data, start=720)
    np.testing.assert_allclose(risks.at(r["time"])["risk"], r["risk"], rtol=1e-8)
    assert "event-free at 720" in repr(risks)
    assert curve.plot().get_xlim()[0] == risks.plot().get_xlim()[0] == 720
    families = data.assign(family=data["id"] // 4)
    curve = rs.kaplan_meier("Surv(ptime, cause > 0) ~ 1", families, cluster="family")
    np.testing.assert_allclose(curve.at([60, 120])["se"], r["clustered_se"], rtol=1e-8)


def test_a_copy_of_everyone_in_their_cluster_adds_nothing():
    data = with_causes()
    twice = pd.concat([data, data], ignore_index=True)
    assert_same_fit(rs.fine_gray(FORMULA, twice, cluster="id"), rs.fine_gray(FORMULA, data))
    for method, event, test in [
        (rs.kaplan_meier, "event", "log_rank"),
        (rs.aalen_johansen, "cause", "gray_test"),
    ]:
        formula = f"Surv(entry, time, {event}) ~ z"
        once, copied = (method(formula, table, cluster="id") for table in (data, twice))
        np.testing.assert_allclose(copied.at(5)["se"], once.at(5)["se"])
        np.testing.assert_allclose(getattr(copied, test)(), getattr(once, test)())


def test_a_fine_gray_curve_has_one_start():
    data = with_causes("mgus2")
    fit = rs.fine_gray(f"{AGES} ~ sex", data, start=720)
    woman = {"sex": "F"}
    assert fit.survival(woman, 900)["survival"].item() == 1 - fit.risk(woman, 900)["risk"].item()
    pd.testing.assert_frame_equal(fit.risk(woman, 900, start=720), fit.risk(woman, 900))
    for call in (
        lambda: fit.survival(woman, 900, start=800),
        lambda: fit.standardised_survival(900, start=800),
        lambda: fit.risk(woman | {"age": 800 / 12}, 900),
    ):
        with pytest.raises(rs.DataError, match=r"cumulative_incidence.*fine_gray\(..., start=800"):
            call()
    with pytest.raises(rs.DataError, match="120 is before start=720"):
        fit.risk(woman, 120)


def late_half(data):
    return data.assign(entry=data["entry"].mask(data["z"] == 1, 7)).query("entry < time")


def with_first(data, cause):
    first = data.head(1).assign(id=0, entry=0, time=0.5, cause=cause)
    return pd.concat([first, data.assign(entry=data["entry"] + 1, time=data["time"] + 1)])


def with_stragglers(data):
    end = data["time"].max()
    last = data.head(2).assign(id=[-1, -2], entry=[1, end + 2], time=[end + 1, end + 3])
    return pd.concat([data, last.assign(cause=[2, 1])])


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: in_pieces(d, 4.0).eval("x = x + entry"), {}, "'x' changes within a person"),
        (lambda d: in_pieces(d, 4.0).eval("w = 1 + entry"), {"weights": "w"}, "weight changes"),
        (lambda d: in_pieces(d, 4.0).replace({"cause": {0: 2}}), {"censored": None}, "after the"),
        (lambda d: with_first(d, 2), {}, "nobody is left at risk at time 0.5.*start=1"),
        (with_stragglers, {}, "infinite weight"),
        (late_half, {"censoring_groups": "z"}, "group 1 enters before 7.*start=7"),
        (lambda d: d, {"start": 1000}, "The last event is at"),
        (lambda d: d, {"start": "60"}, "start must be one time"),
        (lambda d: d.eval("entry = entry + 5\ntime = time + 5"), {"start": 1}, "followed before"),
    ],
)
def test_fine_gray_refuses(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.fine_gray(FORMULA, change(with_causes()), id="id", **arguments)


def test_the_entry_time_is_no_covariate():
    with pytest.raises(rs.DataError, match="Entry or censoring depends.*'age'.*time from entry"):
        rs.fine_gray(f"{AGES} ~ age", with_causes("mgus2"), start=720)


@pytest.mark.parametrize("differs", ["entry", "end"])
def test_weights_that_differ_by_a_covariate_are_refused_and_groups_mend_them(differs):
    """The risk of cause 1 is 0.3 (1 − e^−t) whatever z is, so the true log ratio is 0."""
    rng, n = np.random.default_rng(1), 8000
    z, onset, chance = rng.integers(2, size=n), rng.exponential(size=n), rng.random(n)
    entry = np.maximum(chance - 0.2, 0) * 2 * z * (differs == "entry")
    end = 4 * chance ** (2 * z * (differs == "end"))
    cause = (onset <= end) * (1 + (rng.random(n) > 0.3))
    data = pd.DataFrame({"z": z, "entry": entry, "time": np.minimum(onset, end), "cause": cause})
    formula, seen = "Surv(entry, time, cause) ~ z", data.query("entry < time")
    with pytest.raises(rs.DataError, match="bias the log ratio of 'z'.*censoring_groups"):
        rs.fine_gray(formula, seen)
    mended = rs.fine_gray(formula, seen, censoring_groups="z").summary().loc["z"]
    assert abs(mended["estimate"]) < 3 * mended["se"]
    with pytest.warns(rs.DataWarning, match="bias the log ratio of 'z'"):
        chosen = rs.fine_gray(formula, seen, censoring_groups=[]).summary().loc["z"]
    assert not chosen["lower"] < 0 < chosen["upper"]


def test_a_curve_refuses_a_start_that_a_group_does_not_reach_and_earlier_times():
    data, formula = late_half(with_causes()), "Surv(entry, time, event) ~ z"
    with pytest.raises(rs.DataError, match="Nobody in 1 was followed before 7"):
        rs.kaplan_meier(formula, data, start=3)
    with pytest.raises(rs.DataError, match="for 2 after the start, give 9"):
        rs.kaplan_meier(formula, data, start=7).at(2)
    with pytest.raises(rs.DataError, match="Nobody in 1 is followed after"):
        rs.kaplan_meier(formula, with_causes().query("z == 0 or time < 3"), start=3)


def rotterdam():
    data = rs.datasets.load("rotterdam")
    years = data["rtime"].where(data["recur"] == 1, data["dtime"]) / 365.25
    cause = np.where(data["recur"] == 1, 1, 2 * data["death"])
    return data.assign(years=years, exit=data["age"] + years, cause=cause, lp=np.log1p(data["pgr"]))


@pytest.mark.parametrize("start", [None, 50])
@pytest.mark.filterwarnings("ignore:In .* few or none")
def test_censoring_groups_that_do_not_follow_one_baseline_are_refused(start):
    """Most with a large tumour relapse early, but late entrants would give it a ratio near 1."""
    formula = "Surv(age, exit, cause) ~ size"
    with pytest.raises(rs.DataError, match=r"'>50' has \d+ events.*one baseline.*strata"):
        rs.fine_gray(formula, rotterdam(), start=start, censoring_groups="size")


def test_the_remedies_for_entry_that_depends_on_a_group_work():
    data, ages, large = rotterdam(), "Surv(age, exit, cause)", {"size": ">50", "lp": 3}
    with pytest.raises(rs.DataError, match="cumulative_incidence.*strata.*aalen_johansen.*entry"):
        rs.fine_gray(f"{ages} ~ size", data, start=50)
    own = rs.aalen_johansen(f"{ages} ~ size", data, start=50).at(55)
    own = own.query("group == '>50' and cause == 1").iloc[0]
    apart = rs.fine_gray(f"{ages} ~ lp + strata(size)", data, start=50)
    assert own["lower"] < apart.risk(large, 55)["risk"].item() < own["upper"]
    causes = [rs.cox(f"Surv(age, exit, cause == {k}) ~ size", data) for k in (1, 2)]
    assert rs.cumulative_incidence(causes, large, 55, start=50)["upper"].item() > own["lower"]
    from_entry = rs.fine_gray("Surv(years, cause) ~ size + age", data)
    assert from_entry.summary().loc["size[T.>50]", "lower"] > 0


def test_a_fit_with_a_start_is_standardised_to_those_who_are_event_free_then():
    data = with_causes()
    fit = rs.fine_gray("Surv(time, cause) ~ x + z", data, start=3)
    mean = fit.survival(data.loc[data["time"] > 3, ["x", "z"]], 6)["survival"].mean()
    assert fit.standardised_survival(6)["survival"].item() == pytest.approx(mean)
