"""Simulations of every estimator under every sampling design."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.scoring import (
    LARGE_SAMPLES,
    WHOLE_COHORT,
    Check,
    Results,
    compare,
    false_alarms,
    recovery,
)
from riskset._book.validation import weighting
from riskset.data import datasets
from riskset.data.sources import published
from riskset.design import Design, case_cohort, nested_case_control, two_phase
from riskset.planning import draw
from riskset.planning.random_samples import stratified_sample
from riskset.simulation.performance import estimate_rows, records
from riskset.simulation.replicates import Rows
from riskset.survival.aalen_johansen import aalen_johansen
from riskset.survival.conditional_logistic import conditional_logistic
from riskset.survival.cox import cox
from riskset.survival.fine_gray import fine_gray
from riskset.survival.kaplan_meier import kaplan_meier

IGNORED = "design ignored"
_OUTCOME, _TERMS = "Surv(time, cause == 1)", "x + exposed"
_PERSON, _YEARS = {"x": 1.0, "exposed": 1}, 7.0
_MATCH = {"proxy": 0, "x": 0.5}
_POPULATION = 200_000
_INTERVAL = ("se", "lower", "upper")
_VIGNETTE = (
    """The target is from Lumley's "Two-phase designs in epidemiology", a vignette of R's survey."""
)


@cache
def population() -> pd.DataFrame:
    """The people from whom each study's cohort is drawn with replacement."""
    people = weighting.simulate_cohort(np.random.default_rng(0), _POPULATION)
    return people.drop(columns="noise")


@cache
def truth() -> pd.Series:
    """What each estimator gives on the whole population."""
    rows = pd.DataFrame(_estimates(population(), None)).set_index("term")["estimate"]
    matched = rows.filter(like="Cox, log").rename(lambda name: name.replace("Cox", "Matched sets"))
    return pd.concat([rows, matched])


def coverage_trial(rng: np.random.Generator) -> Rows:
    """One cohort: every design's estimates, and its tests of a group that has no effect."""
    size = weighting.COHORT_SIZE
    cohort = population().sample(size, replace=True, random_state=rng, ignore_index=True)
    cohort["noise"] = rng.integers(3, size=size)
    rows: list[dict[str, Any]] = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        for name, table, design in _studies(rng, cohort):
            found = [*_estimates(table, design), *_tests(table, design)]
            rows += [row | {"design": name} for row in found]
    sets = draw.nested_case_control(_OUTCOME, cohort, controls=2, match={"proxy": 0}, seed=rng)
    matched = conditional_logistic(f"is_case ~ {_TERMS} + strata(matched_set)", sets)
    return rows + [row | {"design": "matched sets"} for row in _ratios("Matched sets", matched)]


def assayed(
    table: pd.DataFrame, measured: Any, columns: Sequence[str] = ("exposed", "noise")
) -> pd.DataFrame:
    """The table with some columns of numbers blank for those who were not measured."""
    return table.assign(
        **{name: np.where(measured, table[name].values, np.nan) for name in columns}
    )


def _studies(
    rng: np.random.Generator, cohort: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, Design | None]]:
    """Each design's table, with the costly columns blank for those who were not measured."""
    case, size = cohort["cause"] == 1, weighting.SUBCOHORT_SIZE
    yield "full cohort", cohort, None
    table = draw.case_cohort(_OUTCOME, cohort, size=size, seed=rng)
    yield "case-cohort", assayed(table, table["measured"]), case_cohort("subcohort")
    yield IGNORED, table[table["measured"]], None
    halves = {False: size // 2, True: size // 2}
    table = draw.case_cohort(_OUTCOME, cohort, size=halves, strata="proxy", seed=rng)
    design = case_cohort("subcohort", strata="proxy")
    yield "stratified case-cohort", assayed(table, table["measured"]), design

    drawn: dict[str, Any] = {"controls": 2, "match": _MATCH}
    table = draw.nested_case_control(_OUTCOME, cohort, **drawn, whole_cohort=True, seed=rng)
    for weights in ("logistic", "samuelsen"):
        design = nested_case_control(_OUTCOME, control="control", **drawn, weights=weights)
        yield f"nested, {weights}", assayed(table, table["measured"]), design
    kept = table["measured"] & (rng.random(len(table)) > 0.2)
    yield "nested, samuelsen, 20% lost", assayed(table, kept), design

    cell = 2 * case + cohort["proxy"]
    sizes = (cell.value_counts() * 2 // 3).clip(upper=size // 2)
    table = cohort.assign(measured=stratified_sample(rng, cell, sizes.sort_index().to_dict()))
    design = two_phase("measured", strata=["cause == 1", "proxy"])
    yield "two-phase, by strata", assayed(table, table["measured"]), design
    chance = np.where(case, np.where(cohort["time"] < 3, 1, 0.6), 0.18)
    table = cohort.assign(chance=chance, measured=rng.random(len(cohort)) < chance)
    design = two_phase("measured", chance="chance")
    yield "two-phase, by chances", assayed(table, table["measured"]), design


def _estimates(table: pd.DataFrame, design: Design | None) -> list[dict[str, Any]]:
    ratios = cox(f"{_OUTCOME} ~ {_TERMS}", table, design=design)
    subdistribution = fine_gray(f"Surv(time, cause) ~ {_TERMS}", table, design=design)
    curve = kaplan_meier(f"{_OUTCOME} ~ exposed", table, design=design).at(_YEARS)
    risks = aalen_johansen("Surv(time, cause) ~ exposed", table, design=design).at(_YEARS)
    standardised = records(ratios.standardised_survival(_YEARS, set={"exposed": [0, 1]}))[-1]
    difference = {name: standardised[f"difference_{name}"] for name in _INTERVAL}
    found = {
        "Cox, survival": records(ratios.survival(_PERSON, _YEARS))[0],
        "Cox, standardised survival": standardised,
        "Cox, standardised difference": difference | {"risk": standardised["difference"]},
        "Kaplan-Meier": records(curve)[-1],
        "Aalen-Johansen": [row for row in records(risks) if row["cause"] == 1][-1],
        "Fine-Gray, risk": records(subdistribution.risk(_PERSON, _YEARS))[0],
    }
    rows = [*_ratios("Cox", ratios), *_ratios("Fine-Gray", subdistribution)]
    for term, row in found.items():
        estimate = row["survival" if "survival" in row else "risk"]
        rows.append({"term": term, "estimate": estimate, **{n: row[n] for n in _INTERVAL}})
    return rows


def _ratios(model: str, fit: Any) -> list[dict[str, Any]]:
    return [row | {"term": f"{model}, log ratio of {row['term']}"} for row in estimate_rows(fit)]


def _tests(table: pd.DataFrame, design: Design | None) -> list[dict[str, Any]]:
    curves = kaplan_meier(f"{_OUTCOME} ~ noise", table, design=design)
    risks = aalen_johansen("Surv(time, cause) ~ noise", table, design=design)
    return [
        {"test": "log-rank", "p": curves.log_rank()["p"]},
        {"test": "Gray", "p": risks.gray_test().loc[1, "p"]},
    ]


WILMS_PUBLISHED = "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age / 12)"
DEATHS, LIGHT_CHAIN_TERMS = ("circulatory", "cancer"), "chains + age + sex"
LIGHT_CHAIN_MATCH = {"sex": 0, "age": 5}


@cache
def light_chain_cohort() -> pd.DataFrame:
    """Five years of flchain, with how each person's follow-up ended."""
    raw = datasets.load("flchain")
    named = raw["chapter"].map({"Circulatory": "circulatory", "Neoplasms": "cancer"}).astype(object)
    died = (raw["death"] == 1) & (raw["futime"] <= 1826)
    return pd.DataFrame(
        {
            "years": raw["futime"].clip(upper=1826) / 365.25,
            "end": named.fillna("other").where(died, "alive"),
            "age": raw["age"],
            "sex": raw["sex"],
            "chains": np.log2(raw["kappa"] + raw["lambda"]),
        }
    )


@cache
def _coded_light_chains() -> pd.DataFrame:
    """The same with its words as factors, which a simulation's many fits read sooner."""
    return light_chain_cohort().astype({"end": "category", "sex": "category"})


def side_by_side_trial(rng: np.random.Generator) -> Rows:
    """One resampled flchain cohort, studied for circulatory deaths and then reused for cancer.

    The subcohorts measure as many non-cases, on average, as the nested design did.
    """
    cohort = _coded_light_chains().sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    outcome, seed = "Surv(years, end == 'circulatory')", int(rng.integers(2**32))
    drawn: dict[str, Any] = {"controls": 2, "match": LIGHT_CHAIN_MATCH}
    sets = draw.nested_case_control(outcome, cohort, **drawn, seed=seed)
    table = cohort.assign(control=cohort.index.isin(sets.index[~sets["is_case"]]))
    case = table["end"] == "circulatory"
    controls = table["control"] & ~case
    table["band"] = np.digitize(table["age"], [60, 70, 80])
    share = controls[~case].groupby(table["band"]).mean()
    sizes = (share * table["band"].value_counts()).round().astype(int).to_dict()
    table["simple"] = stratified_sample(
        rng, 0 * table["band"], {0: round(controls.sum() / (~case).mean())}
    )
    table["banded"] = stratified_sample(rng, table["band"], sizes)

    matched = conditional_logistic("is_case ~ chains + age + strata(matched_set)", sets)
    fits: dict[tuple[str, str], Any] = {("matched sets", "circulatory"): matched}
    for death in DEATHS:
        designs = {
            "full cohort": None,
            "nested, weighted": nested_case_control(
                outcome, control="control", **drawn, also=f"end == '{death}'"
            ),
            "case-cohort": case_cohort("simple"),
            "case-cohort, by age": case_cohort("banded", strata="band"),
        }
        formula = f"Surv(years, end == '{death}') ~ {LIGHT_CHAIN_TERMS}"
        fits |= {(name, death): cox(formula, table, design=d) for name, d in designs.items()}
    return [estimate_rows(fit, design=name, death=death)[0] for (name, death), fit in fits.items()]


def light_chain_truth() -> dict[str, float]:
    """The whole cohort's log hazard ratio for a doubling, for each kind of death."""
    formulas = {d: f"Surv(years, end == '{d}') ~ {LIGHT_CHAIN_TERMS}" for d in DEATHS}
    fits = {d: cox(formula, light_chain_cohort()) for d, formula in formulas.items()}
    return {d: float(fit.summary().loc["chains", "estimate"]) for d, fit in fits.items()}


def checks(results: Results) -> list[Check]:
    """The Wilms sample beside its published fits, and every estimator under each design."""
    where, rows = "nested.md", _wilms_checks(results["wilms"].set_index(["analysis", "term"]))
    fits = dict(list(results["coverage"].set_index("term").groupby("design", sort=False)))
    wrong = {"ignoring the design": fits[IGNORED]}
    for design, table in fits.items():
        ignored = design == IGNORED
        rows.append(
            recovery(
                "Designs",
                design,
                "Our simulation",
                where,
                table,
                wrong=wrong,
                wrong_on_purpose=ignored,
                note="" if ignored else LARGE_SAMPLES,
            )
        )
    tests = results["test_size"].set_index(["design", "test"]).drop(IGNORED, level="design")
    what = "False alarms of the log-rank test and Gray's"
    rows.append(false_alarms("Designs", what, "Our simulation", where, tests, note=LARGE_SAMPLES))
    note = f"{WHOLE_COHORT} {LARGE_SAMPLES}"
    for design, table in results["side_by_side"].set_index("death").groupby("design", sort=False):
        rows.append(
            recovery("Light chains", design, "Resampled", "nested-side-by-side", table, note=note)
        )
    return rows


def _wilms_checks(ours: pd.DataFrame) -> list[Check]:
    """Estimates must agree to the printed digit. So must errors, where the formula is the same."""
    rows, rounding = [], 0.5e-5
    vignette = published("wilms_two_phase").set_index("term")
    for analysis, printed in vignette.groupby("analysis", sort=False):
        target = printed[["estimate", "se"]].stack().dropna()
        tolerance, note = pd.Series(rounding, target.index), _VIGNETTE
        if analysis == "two-phase":
            tolerance += 0.01 * target * (target.index.get_level_values(1) == "se")
            note += " A standard error may differ by 1%, as the library's tests allow against R."
        cells = compare(target, ours.loc[analysis, ["estimate", "se"]].stack(), tolerance)
        rows.append(
            Check("Wilms", f"{analysis} fit", "Real data", "case_cohort.md", cells, note=note)
        )
    return rows
