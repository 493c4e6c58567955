"""Simulations that check the methods which go beyond the four sources."""

import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from riskset._book.scoring import (
    LARGE_SAMPLES,
    Check,
    Kind,
    Results,
    compare,
    coverage,
    monte_carlo_tolerance,
    recovery,
)
from riskset._book.studies.arrays import sample_fits
from riskset._book.studies.tromso.analysis import incidence
from riskset._book.studies.tromso.stand_in import simulate_cohort
from riskset._book.validation import weighting
from riskset.data.arrays import Floats
from riskset.data.errors import DataWarning, held_warnings
from riskset.data.outcome import Outcome
from riskset.design import case_cohort as by_subcohort
from riskset.design import two_phase
from riskset.latent.priors import PenalisedComplexity
from riskset.latent.random_walks import step_size
from riskset.planning import draw
from riskset.planning.power import case_cohort_power
from riskset.planning.random_samples import simple_sample
from riskset.prediction.cumulative_incidence import cumulative_incidence
from riskset.rates.apc.fit import apc
from riskset.simulation.performance import estimate_rows, proportion_mcse, records
from riskset.simulation.replicates import Rows
from riskset.survival.case_cohort import case_cohort
from riskset.survival.cox import cox
from riskset.survival.fine_gray import fine_gray

PERSON, YEARS = {"x": 1.0, "exposed": 1}, 8.0
CHILD = {"histology": "favourable", "stage": "II", "age": 3}
# The chance that a case's assay is lost, and a non-case's.
LOSSES = {
    "none lost": (0.0, 0.0),
    "20% lost": (0.2, 0.2),
    "30% of cases and 10% of others lost": (0.3, 0.1),
}


@dataclass(frozen=True)
class PowerSetting:
    """The arguments of `riskset.case_cohort_power`."""

    cohort_size: int
    subcohort_size: int
    event_share: float
    exposed_share: float
    hazard_ratio: float

    @cached_property
    def hazards(self) -> Floats:
        """The constant hazards of the unexposed and the exposed, which give the share of events."""
        p, ratios = self.exposed_share, np.array([1, self.hazard_ratio])
        rate = optimize.brentq(
            lambda r: -np.expm1(-r * ratios) @ [1 - p, p] - self.event_share, 0, 9
        )
        return np.asarray(rate * ratios)

    def trial(self, rng: np.random.Generator) -> Rows:
        """The p-value of the library's default fit, with everyone followed for one unit of time."""
        exposed = (rng.random(self.cohort_size) < self.exposed_share).astype(int)
        time = rng.standard_exponential(self.cohort_size) * (1 / self.hazards)[exposed]
        outcome, x = Outcome(None, np.minimum(time, 1), time <= 1), exposed[:, None].astype(float)
        subcohort = simple_sample(rng, self.cohort_size, self.subcohort_size)
        fits = sample_fits(outcome, x, ["exposed"], subcohort, outcome.event, "efron")
        return [{"p": records(fits.result("prentice").summary())[0]["p"]}]


POWER_SETTINGS = [
    PowerSetting(5000, 500, 0.05, 0.5, 1.5),
    PowerSetting(5000, 250, 0.05, 0.3, 1.5),
    PowerSetting(10_000, 300, 0.02, 0.5, 1.6),
    PowerSetting(2000, 400, 0.1, 0.4, 1.6),
    PowerSetting(5000, 500, 0.03, 0.1, 2.0),
    PowerSetting(5000, 500, 0.03, 0.1, 0.5),
    PowerSetting(1000, 250, 0.2, 0.3, 1.7),
]


def risk_trial(rng: np.random.Generator) -> Rows:
    """One cohort with constant hazards for two causes: one person's risks, by several designs."""
    cohort = weighting.simulate_cohort(rng)
    own = np.exp(sum(weighting.TRUTH[name] * value for name, value in PERSON.items())) / 100
    other = np.exp(PERSON["x"] / 4) / 50
    formula, rival = (f"Surv(time, cause == {k}) ~ x + exposed" for k in (1, 2))
    study = draw.case_cohort(formula, cohort, size=weighting.SUBCOHORT_SIZE, seed=rng)
    some = draw.case_cohort(formula, cohort, size=weighting.SUBCOHORT_SIZE, cases=80, seed=rng)
    plain: dict[str, Any] = {"subcohort": "subcohort", "method": "chen-lo"}
    fits = {
        "full cohort": cox(formula, cohort),
        "prentice": case_cohort(formula, study, subcohort="subcohort"),
        "chen-lo": case_cohort(formula, study, **plain),
        "calibrated": case_cohort(formula, study, **plain, calibrate="(x + proxy) * time"),
        "kang-cai": case_cohort(
            formula, some, subcohort="subcohort", method="kang-cai", sampled_cases="measured"
        ),
    }
    competing = case_cohort(rival, study, **plain)
    incidence_truth = own / (own + other) * -np.expm1(-(own + other) * YEARS)
    rows: list[dict[str, Any]] = []
    for name, fit in fits.items():
        second = cox(rival, cohort) if name == "full cohort" else competing
        for quantity, causes, truth in [
            ("one minus survival", [fit], -np.expm1(-own * YEARS)),
            ("cumulative incidence", [fit, second], incidence_truth),
        ]:
            found = _risk(causes, PERSON, YEARS)
            rows.append({"analysis": name, "term": quantity, "truth": truth, **found})
    ratios = estimate_rows(fits["calibrated"], analysis="calibrated")
    return rows + [row | {"truth": weighting.TRUTH[row["term"]]} for row in ratios]


def lost_assay_trial(rng: np.random.Generator) -> Rows:
    """One person's risk when assays are lost, in a simulated cohort and a resampled real one."""
    hazard = np.exp(sum(weighting.TRUTH[name] * value for name, value in PERSON.items())) / 100
    formula = "Surv(time, cause == 1) ~ x + exposed"
    study = draw.case_cohort(
        formula, weighting.simulate_cohort(rng), size=weighting.SUBCOHORT_SIZE, seed=rng
    )
    risks = _after_losses(rng, formula, study, "exposed", study["cause"] == 1, PERSON, YEARS)
    rows = [row | {"cohort": "simulated", "truth": -np.expm1(-hazard * YEARS)} for row in risks]

    wilms, formula = weighting.coded_wilms(), weighting.WILMS_FORMULA
    cohort = wilms.sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    size = int(wilms["subcohort"].sum())
    study = draw.case_cohort(formula, cohort.drop(columns="subcohort"), size=size, seed=rng)
    risks = _after_losses(rng, formula, study, "histology", study["relapse"] == 1, CHILD, 5)
    return rows + [row | {"cohort": "Wilms", "truth": _wilms_risk()} for row in risks]


def _after_losses(
    rng: np.random.Generator,
    formula: str,
    study: pd.DataFrame,
    assay: str,
    case: pd.Series,
    person: dict[str, Any],
    time: float,
) -> list[dict[str, Any]]:
    """Each pattern of loss, and what leaving the lost out of the cohort altogether would give."""
    rows, measured = [], study["measured"].to_numpy()
    for pattern, (cases, others) in LOSSES.items():
        lost = measured & (rng.random(len(study)) < np.where(case, cases, others))
        blank = study.assign(**{assay: study[assay].mask(lost)}) if lost.any() else study
        with held_warnings():  # the losses are the experiment
            fits: dict[str, Any] = {
                "weighted up": case_cohort(formula, blank, subcohort="subcohort", method="chen-lo")
            }
        if lost.any():  # as if the rest were a cohort, sampled within its cases and non-cases
            mistaken = two_phase("measured", strata="case")
            fits["left out"] = cox(formula, study.assign(case=case)[~lost], design=mistaken)
        for name, fit in fits.items():
            rows.append({"analysis": name, "term": pattern, **_risk([fit], person, time)})
    return rows


def _risk(fits: list[Any], person: dict[str, Any], time: float) -> dict[str, float]:
    (row,) = records(cumulative_incidence(fits, person, time))
    return {"estimate": row["risk"], **{name: row[name] for name in ("se", "lower", "upper")}}


@cache
def _wilms_risk() -> float:
    fit = cox(weighting.WILMS_FORMULA, weighting.wilms())
    return float(cumulative_incidence([fit], CHILD, 5)["risk"].item())


def fine_gray_trial(rng: np.random.Generator) -> Rows:
    """One cohort in which F₁(t) = 1 − {1 − 0.08 (1 − e^−t)}^exp(β'x), and a case-cohort sample."""
    n, truth = 3000, pd.Series({"x": 0.5, "z": -0.5})
    cohort = pd.DataFrame({"x": rng.standard_normal(n), "z": rng.integers(2, size=n)})
    reached = (1 - rng.random(n) ** np.exp(-cohort @ truth)) / 0.08
    first = reached < 1
    time = np.where(first, -np.log1p(-reached * first), rng.exponential(np.exp(-cohort["x"] / 2)))
    lost = rng.uniform(0.5, 4, n)
    cohort = cohort.assign(time=np.minimum(time, lost), cause=(time <= lost) * (2 - first))
    study = draw.case_cohort("Surv(time, cause == 1)", cohort, size=400, seed=rng)
    rows = []
    for name, design in {"full cohort": None, "case-cohort": by_subcohort("subcohort")}.items():
        fit = fine_gray("Surv(time, cause) ~ x + z", study, design=design)
        rows += [row | {"truth": truth[row["term"]]} for row in estimate_rows(fit, analysis=name)]
    return rows


def projection_trial(rng: np.random.Generator) -> Rows:
    """Back-tests of yearly totals: where the model is true, and on a new Tromsø stand-in."""
    men = incidence.modelled(incidence.lexis_table(simulate_cohort(rng))).query("sex == 'male'")
    stand_in = apc(men, effects="ap")
    walking = apc(_walking_rates(rng), overdispersion=False)
    with warnings.catch_warnings():  # every interval is scored, however wide
        warnings.filterwarnings("ignore", "This projection's intervals are too wide")
        tests = {
            "walks from the prior": walking.back_test(5),
            "stand-in, from 2010": stand_in.back_test(5),
            "stand-in, from 2001": stand_in.back_test(14),
        }
    return [
        {"truth": name, "ahead": ahead, "covered": bool(test["covered"].iloc[ahead - 1])}
        for name, test in tests.items()
        for ahead in (1, 5, 14)
        if ahead <= len(test)
    ]


def _walking_rates(rng: np.random.Generator) -> pd.DataFrame:
    """Ten ages in 20 periods. Each walk is scaled as the fit to the first 15 will scale it."""
    age, period = np.indices((10, 20)).reshape(2, -1)
    eta = np.log(50) + 0.1 * age
    for index, fitted in [(age, 10), (period, 15), (period - age + 9, 24)]:
        sd = rng.exponential(1 / PenalisedComplexity().rate) * step_size(np.arange(1.0 * fitted), 2)
        walk = np.cumsum(np.cumsum(rng.normal(0, sd, index.max() + 1)))
        line = np.polynomial.Polynomial.fit(np.arange(fitted), walk[:fitted], 1)
        eta = eta + (walk[index] - line(index))
    cases = rng.poisson(np.exp(np.minimum(eta, 25)))
    return pd.DataFrame({"age": age, "period": period, "cases": cases, "years": 1e4})


def checks(results: Results) -> list[Check]:
    """Absolute risks, the Fine-Gray model, the power formula and projections."""
    rows = []
    for name in results.run["tables"]:
        table = results[name]
        if "bias" not in table:
            continue
        labels = table.columns[: table.columns.get_loc("replicates")].drop("analysis")
        item = {"fine_gray": "Fine-Gray"}.get(name, name.replace("_", " ").capitalize())
        for analysis, part in table.set_index(list(labels)).groupby("analysis", sort=False):
            wrong = analysis == "left out"  # the people whose assays were lost
            note = "" if wrong else LARGE_SAMPLES
            cohorts = part.groupby("cohort") if "cohort" in labels else [("", part)]
            for cohort, own in cohorts:
                kind: Kind = "Resampled" if cohort == "Wilms" else "Our simulation"
                what = f"{analysis}, {cohort} cohort" if cohort else analysis
                rows.append(
                    recovery(item, what, kind, "risks.md", own, note=note, wrong_on_purpose=wrong)
                )
    return [*rows, _power(results["power"]), *_projections(results["projections"])]


def _power(table: pd.DataFrame) -> Check:
    settings = table.drop(columns=["replicates", "simulated"])
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        promised = [case_cohort_power(**row) for row in settings.to_dict("records")]
    table = table.assign(promised=promised).set_index(list(settings))
    tolerance = monte_carlo_tolerance(proportion_mcse(table["promised"], table["replicates"]))
    return Check(
        "Power",
        "Cai and Zeng's formula",
        "Our simulation",
        "planning.md",
        compare(table["promised"], table["simulated"], tolerance),
        controls={"no effect": compare(table["promised"], pd.Series(0.05, table.index), tolerance)},
        note="The target is the formula's power. A cell names the sizes of the cohort and the "
        "subcohort, the shares of cases and of exposed people, and the hazard ratio. The formula "
        "uses the variance under no effect, so it errs most for a small exposed group.",
    )


def _projections(table: pd.DataFrame) -> list[Check]:
    note = (
        "A cell names the number of periods ahead. The intervals allow for a random walk, and the "
        "stand-in's curve is smoother than one, so far ahead they are wider than it needs."
    )
    return [
        Check(
            "Projections",
            f"Coverage, {truth}",
            "Our simulation",
            "apc-projection",
            coverage(part),
            controls={"an interval without limits": coverage(part.assign(coverage=1.0))},
            note=note if truth.startswith("stand-in") else "",
        )
        for truth, part in table.set_index("ahead").groupby("truth", sort=False)
    ]
