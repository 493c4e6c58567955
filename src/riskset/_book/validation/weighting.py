"""The book's own simulations of the weighted case-cohort estimators."""

from functools import cache

import numpy as np
import pandas as pd

from riskset._book.scoring import (
    LARGE_SAMPLES,
    WHOLE_COHORT,
    Check,
    Results,
    false_alarms,
    recovery,
)
from riskset.data import datasets
from riskset.planning.random_samples import simple_sample, stratified_sample
from riskset.simulation.performance import estimate_rows
from riskset.simulation.replicates import Rows
from riskset.survival.case_cohort import ClassicalDesign, SampleFits
from riskset.survival.cox import cox
from riskset.survival.prentice_borgan import WITH_EVERY_CASE

WILMS_FORMULA = "Surv(years, relapse) ~ histology + stage + age"
WILMS_ALLOCATION = {"favourable": 468, "unfavourable": 200}

COHORT_SIZE, SUBCOHORT_SIZE = 3000, 500
TRUTH = {"x": np.log(1.5), "exposed": np.log(2.0)}
_FORMULA = "Surv(time, cause == 1) ~ x + exposed + C(noise)"


@cache
def _wilms() -> pd.DataFrame:
    raw = datasets.load("nwtco")
    reading = {1: "favourable", 2: "unfavourable"}
    return pd.DataFrame(
        {
            "years": raw["edrel"] / 365.25,
            "relapse": raw["rel"],
            "histology": raw["histol"].map(reading),
            "local": raw["instit"].map(reading),
            "stage": raw["stage"].map({1: "I", 2: "II", 3: "III", 4: "IV"}),
            "age": raw["age"] / 12,
            "subcohort": raw["in.subcohort"],
        }
    )


def wilms() -> pd.DataFrame:
    """The Wilms tumour cohort with words for codes, and times and ages in years."""
    return _wilms().copy()


@cache
def coded_wilms() -> pd.DataFrame:
    """The same with its words as factors, which a simulation's many fits read sooner."""
    return _wilms().astype(dict.fromkeys(["histology", "local", "stage"], "category"))


def redraw_wilms(rng: np.random.Generator) -> Rows:
    """One replicate: a simple and a stratified subcohort of one size, and every estimator."""
    cohort = coded_wilms().copy()
    cohort["simple"] = simple_sample(rng, len(cohort), int(cohort["subcohort"].sum()))
    cohort["stratified"] = stratified_sample(rng, cohort["local"], WILMS_ALLOCATION)
    rows = []
    for method, who in [
        ("unweighted", cohort["simple"] | (cohort["relapse"] == 1)),
        ("subcohort only", cohort["simple"]),
    ]:
        rows += estimate_rows(cox(WILMS_FORMULA, cohort[who]), subcohort="simple", method=method)
    simple = SampleFits.of(WILMS_FORMULA, cohort, ClassicalDesign("simple"))
    by_stratum = {
        draw: SampleFits.of(WILMS_FORMULA, cohort, ClassicalDesign(draw, "local"))
        for draw in ("simple", "stratified")
    }
    for method, estimator in WITH_EVERY_CASE.items():
        for draw, fits in (by_stratum if estimator.stratified else {"simple": simple}).items():
            rows += estimate_rows(fits.result(method), subcohort=draw, method=method)
    return rows


def simulate_cohort(rng: np.random.Generator, n: int = COHORT_SIZE) -> pd.DataFrame:
    """A cohort in which about 9% become cases, with a competing event and staggered censoring.

    ``proxy`` agrees with ``exposed`` nine times in ten, and ``noise`` has no effect.
    """
    x, exposed = rng.normal(size=n), rng.random(n) < 0.25
    ratio = np.exp(TRUTH["x"] * x + TRUTH["exposed"] * exposed)
    times = np.array(
        [rng.uniform(5, 10, n), rng.exponential(100 / ratio), rng.exponential(50 / np.exp(x / 4))]
    )
    return pd.DataFrame(
        {
            "time": times.min(axis=0),
            "cause": times.argmin(axis=0),
            "x": x,
            "exposed": exposed.astype(int),
            "proxy": exposed ^ (rng.random(n) < 0.1),
            "noise": rng.integers(3, size=n),
        }
    )


def check_intervals(rng: np.random.Generator) -> Rows:
    """One replicate: every estimator with both variances, and two tests of true hypotheses."""
    cohort = simulate_cohort(rng)
    half = SUBCOHORT_SIZE // 2
    cohort["simple"] = simple_sample(rng, len(cohort), SUBCOHORT_SIZE)
    cohort["stratified"] = stratified_sample(rng, cohort["proxy"], {False: half, True: half})
    simple = SampleFits.of(_FORMULA, cohort, ClassicalDesign("simple"))
    stratified = SampleFits.of(_FORMULA, cohort, ClassicalDesign("stratified", "proxy"))
    rows = []
    for method, estimator in WITH_EVERY_CASE.items():
        for variance in ("design", "robust"):
            fit = (stratified if estimator.stratified else simple).result(method, variance)
            labels = {"method": method, "variance": variance}
            rows += [row for row in estimate_rows(fit, **labels) if row["term"] in TRUTH]
            rows.append({**labels, "test": "joint", "p": fit.wald_tests().at["C(noise)", "p"]})
            rows.append({**labels, "test": "ph", "p": fit.ph_test().at["(all terms)", "p"]})
    return rows


def checks(results: Results) -> list[Check]:
    """The weighted case-cohort estimators, on the Wilms cohort and in simulated cohorts."""
    where, rows = "case_cohort.md", []
    fits = dict(list(results["wilms"].set_index("term").groupby(["subcohort", "method"])))
    unweighted = fits["simple", "unweighted"]
    for (subcohort, method), table in fits.items():
        wrong = method == "unweighted"
        rows.append(
            recovery(
                "Wilms",
                f"{method}, {subcohort} subcohorts",
                "Resampled",
                where,
                table,
                wrong={"no weights": unweighted},
                wrong_on_purpose=wrong,
                note=WHOLE_COHORT if wrong else f"{WHOLE_COHORT} {LARGE_SAMPLES}",
            )
        )
    for method, table in results["coverage"].set_index(["variance", "term"]).groupby("method"):
        rows.append(
            recovery("New cohorts", method, "Our simulation", where, table, note=LARGE_SAMPLES)
        )
    tests = results["test_size"].set_index(["method", "variance", "test"])
    what = "False alarms of the tests"
    return [*rows, false_alarms("New cohorts", what, "Our simulation", where, tests)]
