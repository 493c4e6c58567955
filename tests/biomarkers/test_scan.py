import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from support import load, split

import riskset as rs
from riskset.biomarkers.scan import fit as scanning
from riskset.biomarkers.scan.exposures import BlankScreen, ExposureBlock
from riskset.biomarkers.scan.null_model import read_sample
from riskset.biomarkers.scan.saddlepoint import tabulate, upper_tail
from riskset.data.complete_cases import BlankCheck
from riskset.formula.parsing import parse_survival

OUTCOME = "Surv(entry, time, event)"
MARKERS = ["plain", "skewed", "strong", "flag", "gaps"]
NESTED = {"control": "control", "controls": 1}
DESIGNS = {
    "cohort": None,
    "case-cohort": rs.design.case_cohort("sub"),
    "stratified": rs.design.case_cohort("sub_z", strata="z"),
    "two-phase": rs.design.two_phase("sub", strata=["event", "z"]),
    "known chances": rs.design.two_phase("sub", chance="chance"),
    "samuelsen": rs.design.nested_case_control(OUTCOME, **NESTED),
    "logistic": rs.design.nested_case_control(OUTCOME, **NESTED, weights="logistic"),
}


def study():
    rng = np.random.default_rng(1)
    data = rs.draw.nested_case_control(OUTCOME, load(), whole_cohort=True, seed=1)
    return data.assign(
        chance=0.35,
        plain=rng.normal(1e6, 1, 400),
        skewed=1e-6 * rng.lognormal(0, 1.2, 400),
        strong=data["event"] + rng.normal(size=400),
        flag=rng.random(400) < 0.2,
        gaps=np.where(rng.random(400) < 0.2, np.nan, data["x"] + rng.normal(size=400)),
    )


def assert_equals_cox(formula, data, names=MARKERS, **arguments):
    with warnings.catch_warnings(action="ignore", category=rs.DataWarning):
        found = rs.scan(formula, data, exposures=names, scale=False, **arguments).summary()
        for name in names:
            fit = rs.cox(f"{formula} + {name}", data.astype({name: float}), **arguments)
            expected = fit.summary().loc[name, ["estimate", "se", "p"]].to_numpy(float)
            ours = found.loc[name, ["estimate", "se", "p_wald"]].to_numpy(float)
            np.testing.assert_allclose(ours, expected, rtol=1e-6, err_msg=name)
            assert tuple(found.loc[name, ["rows", "events"]]) == (fit.rows, fit.events)


@pytest.fixture
def no_slow_fits(monkeypatch):
    monkeypatch.setattr(scanning, "cox", None)


@pytest.mark.parametrize("design", DESIGNS)
def test_it_equals_cox_under_every_design(design, no_slow_fits):
    data = study()
    assert_equals_cox(f"{OUTCOME} ~ x + group", data, design=DESIGNS[design])
    assert_equals_cox(f"{OUTCOME} ~ x", data, MARKERS[:2], design=DESIGNS[design])
    data.loc[::17, "x"] = np.nan
    assert_equals_cox(f"{OUTCOME} ~ x", data, ["plain", "gaps"], design=DESIGNS[design])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time_tied, event) ~ 1",
        "Surv(entry_tied, time_tied, event) ~ x * z + strata(centre) + offset(log(w))",
    ],
)
def test_ties_strata_offsets_and_no_covariates(formula, ties, no_slow_fits):
    assert_equals_cox(formula, study(), ties=ties)
    assert_equals_cox(formula, study(), ties=ties, design=DESIGNS["case-cohort"])


def test_clusters_split_rows_and_the_sample_alone(no_slow_fits):
    formula, data = f"{OUTCOME} ~ x", study()
    assert_equals_cox(formula, data, cluster="family")
    whole = rs.scan(formula, data, exposures=MARKERS, design=DESIGNS["case-cohort"]).summary()
    parts = split(data, 4.0).sample(frac=1, random_state=1)
    sample = data.query("sub == 1 or event == 1")
    for table, arguments in [
        (parts, {"design": DESIGNS["case-cohort"], "cluster": "id"}),
        (sample, {"design": rs.design.case_cohort("sub", cohort_size=400)}),
    ]:
        other = rs.scan(formula, table, exposures=MARKERS, **arguments).summary()
        np.testing.assert_allclose(other.loc[:, :"sd"], whole.loc[:, :"sd"], rtol=1e-4)


def test_blanks_that_empty_a_stratum_are_left_to_cox():
    data = study().assign(gaps=lambda d: d["gaps"].mask((d["event"] == 1) & (d["z"] == 1)))
    assert_equals_cox(f"{OUTCOME} ~ x", data, ["gaps"], design=DESIGNS["stratified"])


def test_effects_are_for_one_sd_of_the_cohort():
    data, design = study(), DESIGNS["case-cohort"]
    whole = rs.scan(f"{OUTCOME} ~ x", data, exposures=MARKERS).summary()
    np.testing.assert_allclose(whole["sd"], data[MARKERS].astype(float).std())
    units, sds = (
        rs.scan(f"{OUTCOME} ~ x", data, exposures=MARKERS, design=design, scale=scale).summary()
        for scale in (False, True)
    )
    weights = design.weights(data, OUTCOME)
    spread = np.sqrt(np.cov(data["strong"], aweights=weights, ddof=0) * 400 / 399)
    assert sds.loc["strong", "sd"] == pytest.approx(spread)
    np.testing.assert_allclose(sds["estimate"], units["estimate"] * sds["sd"])
    np.testing.assert_allclose(sds["q"], stats.false_discovery_control(sds["p"]))
    assert (sds["p"] >= sds["p_wald"]).all()


def test_a_bad_exposure_gets_a_note_and_stops_nothing():
    bad = {
        "same": (0.1, "constant"),
        "empty": (np.nan, "blank for everyone"),
        "separates": (lambda d: (d["event"] == 0) & (d["x"] > 1), "separates"),
        "copy": (lambda d: 2 * d["x"], "'copy' is collinear with 'x'"),
        "by stratum": (lambda d: d["centre"], "'by stratum' is constant within every risk set"),
        "text": (lambda d: d["x"].astype(str).mask(d.index == 3, "<LOD"), "'<LOD' in row 3"),
        "log of 0": (lambda d: d["x"].mask(d.index == 5, -np.inf), "infinite in row 5"),
        "no cases": (lambda d: d["w"].where(d["event"] == 0), "no events"),
    }
    data = study().assign(**{name: column for name, (column, _) in bad.items()})
    formula = f"{OUTCOME} ~ x + strata(centre)"
    found = rs.scan(formula, data, exposures=[*bad, *MARKERS])
    table = found.summary()
    for name, (_, note) in bad.items():
        assert note in table.loc[name, "note"]
    assert table.loc[list(bad), "estimate":"p_wald"].isna().all(axis=None)
    pd.testing.assert_frame_equal(
        table.loc[MARKERS], rs.scan(formula, data, exposures=MARKERS).summary()
    )
    assert "8 with no estimate" in repr(found)


def test_polars_parquet_blocks_and_threads_change_nothing(tmp_path, monkeypatch):
    data = study().astype({"gaps": "Float64"})
    arguments = {"exposures": MARKERS, "design": DESIGNS["case-cohort"]}
    expected = rs.scan(f"{OUTCOME} ~ x + group", data, **arguments, workers=1)
    data.to_parquet(tmp_path / "study.parquet")
    data.to_csv(tmp_path / "study.csv", index=False)
    monkeypatch.setattr(scanning, "_WIDEST_BLOCK", 2)
    for source in (pl.from_pandas(data), tmp_path / "study.parquet", str(tmp_path / "study.csv")):
        found = rs.scan(f"{OUTCOME} ~ x + group", source, **arguments, workers=2)
        pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-7)
    assert repr(pickle.loads(pickle.dumps(expected))) == repr(expected)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_it_runs_on_a_dask_scheduler():
    from distributed import LocalCluster

    arguments = {"exposures": MARKERS, "design": DESIGNS["samuelsen"]}
    local = {
        "n_workers": 1,
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with LocalCluster(**local, protocol="tcp") as cluster:
        there = rs.scan(f"{OUTCOME} ~ x", study(), **arguments, scheduler=cluster.scheduler_address)
    here = rs.scan(f"{OUTCOME} ~ x", study(), **arguments)
    pd.testing.assert_frame_equal(there.summary(), here.summary())


def test_skewed_idle_markers_fool_walds_test_and_not_the_scans():
    rng, outcome = np.random.default_rng(1), "Surv(futime, (death == 1) & (futime < 700))"
    data = rs.draw.case_cohort(outcome, load("flchain"), size=300, seed=rng).query("measured")
    idle = pd.DataFrame(rng.lognormal(size=(len(data), 1000)), data.index).add_prefix("m")
    design = rs.design.case_cohort("subcohort", cohort_size=7874)
    table = rs.scan(f"{outcome} ~ age", data.join(idle), exposures=list(idle), design=design)
    alarms = (table.summary()[["p", "p_wald"]] < 0.01).sum()
    assert alarms["p"] < stats.binom.ppf(0.999, 1000, 0.01) < alarms["p_wald"]


def test_the_plots():
    data = study().rename(columns={"strong": "$5 to $10"})
    found = rs.scan(f"{OUTCOME} ~ x", data, exposures=["$5 to $10", "plain", "flag"])
    ax = found.plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == [r"\$5 to \$10"]
    drawn = found.plot_quantiles().collections[-1].get_offsets()[:, 1]
    np.testing.assert_allclose(10**-drawn, np.sort(found.summary()["p"]))


@pytest.mark.parametrize(
    ("terms", "exposures", "message"),
    [
        ("x", [], "at least one"),
        ("x", ["plain", "plain"], "more than once"),
        ("x", ["plian"], "Did you mean 'plain'"),
        ("I((event == 0) & (x > 1))", ["plain"], "Even with no exposure"),
    ],
)
def test_bad_input(terms, exposures, message):
    with pytest.raises(rs.DataError, match=message):
        rs.scan(f"{OUTCOME} ~ {terms}", study(), exposures=exposures)


@pytest.mark.parametrize("u", [2.0, 4.0, 7.0])
def test_the_saddlepoint_against_an_exact_tail(u):
    """A sum of 30 exponentials has a gamma distribution."""
    residuals = stats.expon.ppf((np.arange(400_000) + 0.5) / 400_000)
    table = tabulate((residuals - residuals.mean()) / residuals.std())
    exact = stats.gamma.sf(30 + u * np.sqrt(30), 30)
    assert upper_tail(table, np.full(30, 30**-0.5), u) == pytest.approx(exact, rel=0.1)


def test_a_scan_in_which_nothing_has_an_estimate():
    table = rs.scan(f"{OUTCOME} ~ x", study().assign(same=1.0), exposures=["same"]).summary()
    assert table[["p", "q"]].isna().all(axis=None)


DEATH = "Surv(futime, (death == 1) & (futime < 1100)) ~ age + sex"
ASSAYS = ["kappa", "lambda"]


def assayed():
    people = rs.draw.case_cohort(DEATH, load("flchain"), size=400, seed=1)
    return people.assign(**people[ASSAYS].where(people["measured"]))


@pytest.mark.parametrize("names", [ASSAYS, ASSAYS[:1]])
def test_a_forgotten_design_is_refused(names):
    with pytest.raises(rs.DataError, match=r"'kappa'.* depend on the outcome.*design="):
        rs.scan(DEATH, assayed(), exposures=names)
    found = rs.scan(DEATH, assayed(), exposures=names, design=rs.design.case_cohort("subcohort"))
    assert found.summary()["estimate"].notna().all()
    meant = rs.scan(DEATH, assayed().dropna(subset=names), exposures=names)
    assert meant.summary()["estimate"].notna().all()


def test_one_such_marker_gets_a_note_and_no_estimate():
    people = assayed().drop(columns=["subcohort", "measured"])
    for others in (["sample.yr", "flc.grp"], []):
        table = rs.scan(DEATH, people, exposures=["kappa", *others]).summary()
        assert table.loc["kappa", ["estimate", "se", "p", "q"]].isna().all()
        assert "depend on the outcome" in table.loc["kappa", "note"]
        assert table.loc[others, "estimate"].notna().all()


def test_blanks_that_the_markers_share_are_judged_as_cox_would_judge_one():
    rng, people = np.random.default_rng(1), load()
    blank = (people["event"] == 0) & (people["id"] % 2 == 0)
    panel = pd.DataFrame(rng.normal(size=(400, 300))).add_prefix("m").mask(blank, axis=0)
    with pytest.raises(rs.DataError, match="depend on the outcome"):
        rs.cox(f"{OUTCOME} ~ m0", people.join(panel))
    with pytest.raises(rs.DataError, match="depend on the outcome"):
        rs.scan(f"{OUTCOME} ~ 1", people.join(panel), exposures=list(panel))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "formula"),
    [("cohort", f"{OUTCOME} ~ x"), ("mgus2", "Surv(ptime, pstat) ~ age + sex")],
)
def test_many_markers_that_are_blank_at_random_are_let_through(name, formula):
    rng, people, names = np.random.default_rng(1), load(name), [f"m{j}" for j in range(100)]
    parsed, rows = parse_survival(formula), len(people)
    sample = read_sample(parsed, people, None, None, None)
    check = BlankCheck(sample.table, sample.outcome, parsed.right.columns)
    for _ in range(1000):
        blank = rng.random((100, rows), np.float32) < rng.uniform(0, 0.6, (100, 1))
        blank |= rng.random(rows) < 0.1
        screen = BlankScreen.of(check, np.arange(rows), 100)
        screen.screened(ExposureBlock(names, np.where(blank, np.nan, 0), [""] * 100))
        screen.refuse_a_forgotten_design(names, people)
        assert not screen.selective


def test_the_sd_is_of_people():
    people, names = study(), ["strong", "gaps"]
    rows = split(split(people, 2.0), 5.0).sample(frac=1, random_state=1)
    rows.loc[(rows["entry"] == 5) & (rows["id"] % 9 == 0), "strong"] = np.nan
    expected = [rows.groupby("id")[name].mean().std() for name in names]
    for named in ({}, {"id": "id"}, {"cluster": "id"}, {"cluster": "family", "id": "id"}):
        found = rs.scan(f"{OUTCOME} ~ x", rows, exposures=names, **named).summary()
        np.testing.assert_allclose(found["sd"], expected)
        assert_equals_cox(f"{OUTCOME} ~ x", rows, names, **named)
    families = rs.scan(f"{OUTCOME} ~ x", people, exposures=names, cluster="family").summary()
    np.testing.assert_allclose(families["sd"], people[names].std())
    with pytest.raises(rs.DataError, match="id="):
        rs.scan(f"{OUTCOME} ~ x", rows[["entry", "time", "event", "x", *names]], exposures=names)


def test_a_marker_that_changes_has_one_sd_however_its_rows_are_cut():
    rows = split(study(), 3.0)
    rows["strong"] += rows["entry"] >= 3
    sds = [
        rs.scan(f"{OUTCOME} ~ x", table, exposures="strong", id="id").summary()["sd"].item()
        for table in (rows, split(rows, 5.0))
    ]
    assert sds[0] == pytest.approx(sds[1])


def test_recurrent_events_get_the_robust_error():
    rows = split(study(), 3.0)
    rows.loc[(rows["time"] == 3) & (rows["id"] % 2 == 0), "event"] = 1
    assert_equals_cox(f"{OUTCOME} ~ x", rows, ["strong", "gaps"], id="id")


@pytest.mark.parametrize("name", DESIGNS)
def test_it_equals_cox_on_split_and_blank_rows_and_in_a_subset(name):
    rows, design = split(study(), 3.0).sample(frac=1, random_state=1), DESIGNS[name]
    later = rows["entry"] == 3
    rows["partly"] = rows["strong"].mask(later & (rows["id"] % 5 == 0))
    rows["x in part"] = rows["x"].mask(later & (rows["id"] % 7 == 0))
    rows["lost"] = rows["x"].mask(rows["id"] % 11 == 0)
    markers = ["strong", "gaps", "partly"]
    for term in ("x", "`x in part`"):
        assert_equals_cox(f"{OUTCOME} ~ {term}", rows, markers, design=design, id="id")
    for condition in ("lost < 1", "entry < 3") if design else ():
        part = design.subset(condition)
        assert_equals_cox(f"{OUTCOME} ~ w", rows, markers[:2], design=part, id="id")


@pytest.mark.parametrize("name", ["cohort", "case-cohort"])
@pytest.mark.parametrize("term", ["ns(x, df=3)", "quantile_groups(x, 3)", "I(x > x.median())"])
def test_an_adjuster_is_coded_as_cox_codes_it_for_a_marker_with_blanks(term, name, no_slow_fits):
    data = study()
    data.loc[::13, "w"] = np.nan
    assert_equals_cox(f"{OUTCOME} ~ {term} + w", data, ["gaps"], design=DESIGNS[name])
    rows = split(data, 3.0)
    assert_equals_cox(f"{OUTCOME} ~ {term} + w", rows, ["gaps"], design=DESIGNS[name], id="id")
    assert_equals_cox(f"{OUTCOME} ~ {term} + w", data, ["gaps"], cluster="family")


def test_it_equals_cox_under_calibration_and_for_a_second_outcome():
    data = study().assign(other=lambda d: d["id"] % 3 == 0)
    design = rs.design.case_cohort("sub", outcome=OUTCOME)
    names = ["strong", "gaps"]
    assert_equals_cox("Surv(entry, time, other) ~ x", data, names, design=design)
    assert_equals_cox(f"{OUTCOME} ~ x", data, names, design=design.calibrate("x + z"))
