"""Pooling fits from several centres."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import answers, load, with_causes

import riskset as rs

OUTCOME = "Surv(time, event) ~ "
METHODS = {"FE": {"effects": "fixed"}, "DL": {}, "PM": {"tau2": "paule-mandel"}}
NOT_THEIRS = {"FE": ["tau2"], "DL": [], "PM": ["i2"]}  # metafor's I² then comes from τ², not Q


def summaries(estimates, errors):
    pairs = zip(estimates, errors, strict=True)
    return [pd.DataFrame({"estimate": y, "se": se}, index=["x"]) for y, se in pairs]


def halves():
    data = load()
    return {"North": data[::2].copy(), "South": data[1::2].copy()}


def fitted(terms, centres):
    return {name: rs.cox(OUTCOME + terms, own) for name, own in centres.items()}


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("r", answers("pooled"))
def test_it_agrees_with_metafor_in_any_unit(r, unit):
    fits = summaries(unit * np.array(r["y"]), unit * np.array(r["se"]))
    pooled = rs.pool(fits, **METHODS[r["method"]], hartung_knapp=r["test"] == "adhoc")
    expected = pd.Series(r["answer"], dtype=float).drop(NOT_THEIRS[r["method"]])
    found = pooled.summary(0.9).loc["x"].astype(float)
    found[["estimate", "se", "lower", "upper"]] /= unit
    found["tau2"] /= unit**2
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-5)
    np.testing.assert_allclose(pooled.by_centre()["weight"], r["weight"], rtol=1e-5)


def test_fixed_effects_are_near_the_stratified_fit():
    data = load("nwtco")
    formula = "Surv(edrel, rel) ~ histol + C(stage)"
    pooled = rs.pool([rs.cox(formula, own) for _, own in data.groupby("study")], effects="fixed")
    together = rs.cox(formula + " + strata(study)", data).summary()
    gap = (pooled.summary()["estimate"] - together["estimate"]) / together["se"]
    assert gap.abs().max() < 0.2
    np.testing.assert_allclose(pooled.summary()["se"], together["se"], rtol=0.03)


def test_a_term_is_pooled_from_the_centres_that_have_it():
    centres = halves()
    fits = fitted("x + z", centres) | {"East": rs.cox(OUTCOME + "x + w", load())}
    with pytest.warns(rs.DataWarning, match="'East' has none for 'z'"):
        pooled = rs.pool(fits)
    table = pooled.summary()
    assert table["centres"].to_dict() == {"x": 3, "z": 2, "w": 1}
    pd.testing.assert_series_equal(
        table.loc["z"], rs.pool(fitted("x + z", centres)).summary().loc["z"]
    )
    pd.testing.assert_series_equal(table.loc["w", :"p"], fits["East"].summary().loc["w"])
    assert table.loc["w", ["i2", "tau2", "p_heterogeneity"]].isna().all()
    assert "nan" not in str(pickle.loads(pickle.dumps(pooled)))
    ax = pooled.plot("z")
    assert [t.get_text() for t in ax.get_yticklabels()][:4] == ["z", "North", "South", "East"]
    assert ax.patches[0].get_xy()[:3, 0] == pytest.approx(
        table.loc["z", ["ratio_lower", "ratio", "ratio_upper"]].tolist()
    )
    with pytest.raises(rs.DataError, match="terms must be one of 'x', 'z', 'w', not 'y'"):
        pooled.plot("y")


def test_an_estimate_that_ran_off_is_left_out():
    centres = halves()
    centres["South"]["z"] = centres["South"]["event"]
    with pytest.warns(rs.ConvergenceWarning):
        fits = fitted("x + z", centres)
    with pytest.warns(rs.DataWarning, match="'South' has none for 'z'"):
        table = rs.pool(fits).summary()
    assert table.loc["z", "estimate"] == fits["North"].summary().loc["z", "estimate"]


def test_a_contrast_with_another_reference_is_not_pooled():
    centres = halves()
    centres["South"] = centres["South"].query("group != 'a'")
    fits = fitted("x + group", centres)
    with pytest.raises(rs.DataError, match=r"'a' in 'North' and with 'b' in 'South'.*\['x'\]"):
        rs.pool(fits)
    assert rs.pool(fits, terms="x").summary()["centres"].to_dict() == {"x": 2}
    with pytest.raises(rs.DataError, match="may have another reference level"):
        rs.pool([fit.summary() for fit in fits.values()])
    with pytest.raises(rs.DataError, match="are compared with"):
        rs.pool(fitted("C(group, contr.sum)", centres | {"East": load()}))
    rates = [rs.poisson("event ~ w + x * group", own, exposure="time") for own in centres.values()]
    with pytest.raises(rs.DataError, match=r"terms=\['w'\]"):
        rs.pool(rates, terms=["w", "x"])

    fits = fitted("C(group, contr.treatment('b'))", centres)
    tables = [fit.summary() for fit in fits.values()]
    for given in (fits, [table.reindex(tables[0].index) for table in tables]):
        with pytest.warns(rs.DataWarning, match="has none for"):
            assert rs.pool(given).summary()["centres"].tolist() == [1, 2]


def test_a_summary_that_lacks_a_later_level_is_pooled():
    centres = halves()
    centres["South"] = centres["South"].query("group != 'c'")
    with pytest.warns(rs.DataWarning, match="has none for"):
        pooled = rs.pool([fit.summary() for fit in fitted("group", centres).values()])
    assert pooled.summary()["centres"].tolist() == [2, 1]


@pytest.mark.parametrize(
    "term",
    [
        "ns(x,df=3)",
        "ns(x, knots=[0])",
        "bs(x, df=4)",
        "rcs(`x 2`, 4)",
        "poly(x, 2)",
        "scale(x)",
        "quantile_groups(x, 3)",
        "I(x>x.median())",
        "I(x.rank())",
    ],
)
def test_terms_that_each_centre_learnt_for_itself_are_refused(term):
    centres = {name: own.assign(**{"x 2": own["x"]}) for name, own in halves().items()}
    fits = fitted(f"z + {term}", centres)
    tables = [fit.summary() for fit in fits.values()]
    for given in (fits, tables, [fits["North"], tables[1]]):
        with pytest.raises(rs.DataError, match=r"each centre's own people.*terms=\['z'\]"):
            rs.pool(given)
    expected = rs.pool([table.loc[["z"]] for table in tables]).summary()
    pd.testing.assert_frame_equal(rs.pool(fits, terms=["z"]).summary(), expected)


@pytest.mark.parametrize(
    "terms",
    [
        "ns(x, knots=[0, 1], boundary_knots=[-2, 2])",
        "rcs(x, [-1, 0, 1])",
        "C(np.digitize(x, [0, 1])) + I(w / 10)",
        "center(x) + I(w - w.mean())",
    ],
)
def test_terms_that_are_the_same_everywhere_are_pooled(terms):
    fits = fitted(terms, halves())
    tables = [fit.summary().join(fit.covariance) for fit in fits.values()]
    for given in (fits, tables, [fits["North"], tables[1]]):
        assert (rs.pool(given).summary()["centres"] == 2).all()


def test_a_centres_own_mean_changes_what_it_is_crossed_with():
    with pytest.raises(rs.DataError, match="^'z' cannot be pooled"):
        rs.pool(fitted("z * center(x)", halves()))


def test_a_column_in_another_unit_is_refused():
    people = load("mgus2").dropna(subset="creat")
    centres = [people[::2], people[1::2].assign(creat=lambda d: 88.4 * d["creat"])]
    with pytest.raises(rs.DataError, match="^'creat' cannot be pooled.*units differed"):
        rs.pool([rs.cox("Surv(futime, death) ~ age + creat", own) for own in centres])
    rs.pool([rs.cox("Surv(futime, death) ~ age + log(creat)", own) for own in centres])


def test_subdistribution_ratios_are_not_pooled_with_hazard_ratios():
    data = with_causes()
    fits = [rs.fine_gray("Surv(time, cause) ~ x", data[::2], cause=1), rs.cox(OUTCOME + "x", data)]
    with pytest.raises(rs.DataError, match="'fit 1' are of subdistribution"):
        rs.pool(fits)


def test_scans_keep_their_units_corrections_and_false_discovery_rates():
    def scans(centres, **arguments):
        arguments |= {"exposures": ["x", "w", "z"], "progress": False}
        return [rs.scan(OUTCOME + "1", own, **arguments) for own in centres.values()]

    centres = halves()
    centres["South"]["x"] *= 2
    for given in (scans(centres), [scan.summary() for scan in scans(centres)]):
        with pytest.raises(rs.DataError, match="1 term .* different units .* for 'x'"):
            rs.pool(given)
    fits = scans(halves(), scale=False)
    table = rs.pool(fits, effects="fixed").summary()
    assert table.index.name == "exposure"
    np.testing.assert_allclose(table["q"], stats.false_discovery_control(table["p"]))

    def with_errors_doubled(fit):
        z = fit._table["estimate"] / fit._table["se"]
        return replace(fit, _table=fit._table.assign(p=2 * stats.norm.sf(z.abs() / 2)))

    cautious = rs.pool(map(with_errors_doubled, fits), effects="fixed").summary()
    np.testing.assert_allclose(cautious["p_wald"], table["p_wald"])
    np.testing.assert_allclose(
        stats.norm.isf(cautious["p"] / 2), stats.norm.isf(table["p_wald"] / 2) / 2
    )


def test_summaries_can_be_sent_as_files(tmp_path):
    fits = fitted("x + group", halves())
    files = {
        n: rs.read_table(rs.write_table(fit, tmp_path / f"{n}.csv")) for n, fit in fits.items()
    }
    pd.testing.assert_frame_equal(rs.pool(files).summary(), rs.pool(fits).summary())


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        (summaries([1], [1]), "at least two"),
        (summaries([1], [1])[0], "must be a list"),
        ([1, 2], "cannot be pooled"),
        (summaries([1, 2], [1, 0]), "not positive"),
        ([*summaries([1], [1]), summaries([1], [1])[0].set_axis(["y"])], "No term"),
    ],
)
def test_bad_input_is_named(fits, message):
    with pytest.raises(rs.DataError, match=message):
        rs.pool(fits)
