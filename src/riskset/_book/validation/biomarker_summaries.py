"""What a biomarker paper reports beside its hazard ratios, under each design, on flchain.

Each study resamples the cohort, draws a design, and hides the two blood tests outside its sample.
The truth is the real cohort's own value. The designs were fixed before any was run.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset._book.scoring import LARGE_SAMPLES, Check, Results, recovery, size
from riskset._book.validation import light_chains
from riskset._book.validation.designs import IGNORED, assayed
from riskset.design import Design, case_cohort, nested_case_control, two_phase
from riskset.planning import draw
from riskset.planning.random_samples import stratified_sample
from riskset.report.describe.table_one import describe
from riskset.report.describe.weighted_statistics import QUARTILES
from riskset.simulation.performance import records
from riskset.simulation.replicates import Rows
from riskset.survival.cox import cox
from riskset.survival.kaplan_meier import kaplan_meier

OUTCOME = "Surv(years, died)"
BASE = f"{OUTCOME} ~ kidney + decade + sex"
GAIN_TEST, WALD_TEST = "interval of the gain", "Wald test"

_WHERE = "biomarkers-design"
_ASSAYS = ("flc", "kidney")
_OLD = 7.0  # decades
_COLUMNS = ["estimate", "se", "lower", "upper"]
_C, _MARKER = "C and its gain", "The marker's mean, sd and quartiles"
_TOPICS = {_C: ["C", "gain"], _MARKER: ["mean", "sd", *QUARTILES]}
_NOTES = {
    _C: "The gain's interval is symmetric and takes the coefficients as fixed. With about 400 "
    "non-cases it tends to cover less often than C's own.",
    _MARKER: "The sd's error rests on a fourth moment, which a few hundred unequally weighted "
    "people estimate poorly. Its interval tends to be too narrow. The sd and the quartiles are "
    "unbiased only in large samples.",
}


@cache
def truth() -> pd.Series:
    """Each quantity in the real cohort."""
    return pd.DataFrame(_estimates(light_chains.cohort(), None)).set_index("term")["estimate"]


def trial(rng: np.random.Generator) -> Rows:
    """One resampled cohort: every design's estimates, and two tests of a marker that is noise."""
    cohort = _resampled(rng)
    rows = [
        row | {"design": name}
        for name, table, design in _studies(rng, cohort)
        for row in _estimates(table, design)
    ]
    return rows + _tests_of_noise(rng, cohort)


def calibration_trial(rng: np.random.Generator) -> Rows:
    """One case-cohort study's observed risks, by fifths of its predicted risk.

    Each study cuts its own groups, so each truth is the real cohort's risk between those cuts.
    """
    cohort, years = _coded_cohort().copy(), light_chains.YEARS
    table = draw.case_cohort(OUTCOME, _resampled(rng), size=light_chains.SUBCOHORT_SIZE, seed=rng)
    fits = {
        "case-cohort": cox(light_chains.FORMULA, _assayed(table), design=case_cohort("subcohort")),
        IGNORED: cox(light_chains.FORMULA, table[table["measured"]]),
    }
    rows: list[dict[str, Any]] = []
    for name, fit in fits.items():
        fifths = fit.calibration(years, groups=5).summary()
        cuts = (fifths["highest"].to_numpy()[:-1] + fifths["lowest"].to_numpy()[1:]) / 2
        cohort["fifth"] = np.searchsorted(cuts, 1 - fit.survival(cohort, years)["survival"].values)
        real = kaplan_meier(f"{OUTCOME} ~ fifth", cohort).at(years)["survival"]
        for k, row, survival in zip(fifths.index, records(fifths), real, strict=True):
            row["estimate"] = row["observed"]
            found = {column: row[column] for column in _COLUMNS}
            rows.append({"design": name, "term": f"fifth {k}", **found, "truth": 1 - survival})
    return rows


def _resampled(rng: np.random.Generator) -> pd.DataFrame:
    return _coded_cohort().sample(frac=1, replace=True, random_state=rng, ignore_index=True)


@cache
def _coded_cohort() -> pd.DataFrame:
    """The cohort with sex as a factor, which a simulation's many fits read sooner than words."""
    cohort = light_chains.cohort().astype({"sex": "category"})
    return cohort.assign(old=cohort["decade"] >= _OLD)


def _studies(
    rng: np.random.Generator, cohort: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, Design | None]]:
    """Each design measures about 400 non-cases."""
    people = light_chains.SUBCOHORT_SIZE
    table = draw.case_cohort(OUTCOME, cohort, size=people, seed=rng)
    yield "case-cohort", _assayed(table), case_cohort("subcohort")
    yield IGNORED, table[table["measured"]], None

    halves = {False: people // 2, True: people // 2}
    table = draw.case_cohort(OUTCOME, cohort, size=halves, strata="old", seed=rng)
    yield "stratified case-cohort", _assayed(table), case_cohort("subcohort", strata="old")

    cell = 2 * cohort["died"] + cohort["old"]
    sizes = (cell.value_counts() * 2 // 3).clip(upper=people // 2)
    table = cohort.assign(measured=stratified_sample(rng, cell, sizes.sort_index().to_dict()))
    yield "two-phase", _assayed(table), two_phase("measured", strata=["died", "old"])

    drawn: dict[str, Any] = {"controls": 1, "match": {"sex": 0, "old": 0}}
    table = draw.nested_case_control(OUTCOME, cohort, **drawn, whole_cohort=True, seed=rng)
    design = nested_case_control(OUTCOME, control="control", **drawn)
    yield "nested case-control", _assayed(table), design


def _assayed(table: pd.DataFrame) -> pd.DataFrame:
    return assayed(table, table["measured"], _ASSAYS)


def _estimates(table: pd.DataFrame, design: Design | None) -> list[dict[str, Any]]:
    fit, base = (cox(formula, table, design=design) for formula in (light_chains.FORMULA, BASE))
    gain = fit.concordance_gain(base).summary()
    described = describe(f"{OUTCOME} ~ flc", table, design=design).summary()
    found = dict(zip(gain.index, records(gain), strict=True))
    del found["base"]
    for (group, _, statistic), row in zip(described.index, records(described), strict=True):
        if group == "cohort":
            found[statistic] = row
    return [{"term": term, **{n: row[n] for n in _COLUMNS}} for term, row in found.items()]


def _tests_of_noise(rng: np.random.Generator, cohort: pd.DataFrame) -> list[dict[str, Any]]:
    """Whether each way of judging a useless marker finds something, in the whole cohort."""
    table = cohort.assign(noise=rng.normal(size=len(cohort)))
    fit = cox(f"{BASE} + noise", table)
    gain = fit.concordance_gain(cox(BASE, table))
    p = {GAIN_TEST: 2 * special.ndtr(-abs(gain.estimate) / gain.se)}
    p[WALD_TEST] = fit.summary().loc["noise", "p"]
    return [{"test": test, "p": float(value)} for test, value in p.items()]


def checks(results: Results) -> list[Check]:
    """A row for each topic under each design, and for the two tests."""
    coverage, rows = results["coverage"], []
    for topic, terms in _TOPICS.items():
        rows += _by_design(topic, coverage[coverage["term"].isin(terms)])
    rows += _by_design("Observed risks in the calibration plot", results["calibration"])
    tests = results["test_size"].set_index("test")
    gain, wald = size(tests.loc[[GAIN_TEST]]), size(tests.loc[[WALD_TEST]])
    item, controls = "False alarms for a useless marker", {"a test by the gain in C": gain}
    note = (
        "The gain's interval has no theory behind it as a test, so it is the Wald test's control. "
        f"It rejected {tests.loc[GAIN_TEST, 'rejected']:.1%} of the time, and the Wald test "
        f"{tests.loc[WALD_TEST, 'rejected']:.1%}. These rows show nothing unless the first is "
        "outside the tolerance."
    )
    return [
        *rows,
        Check(item, WALD_TEST, "Resampled", _WHERE, wald, controls=controls, note=note),
        Check(item, GAIN_TEST, "Resampled", _WHERE, gain, wrong_on_purpose=True, note=note),
    ]


def _by_design(topic: str, table: pd.DataFrame) -> list[Check]:
    designs = dict(list(table.set_index("term").groupby("design", sort=False)))
    return [
        recovery(
            topic,
            str(design),
            "Resampled",
            _WHERE,
            own,
            wrong={"ignoring the design": designs[IGNORED]},
            wrong_on_purpose=design == IGNORED,
            note="" if design == IGNORED else _NOTES.get(topic, LARGE_SAMPLES),
        )
        for design, own in designs.items()
    ]
