"""Simulations of estimators paired with calibration, a second outcome, imputation and prediction.

Every model that is fitted is true, so each target is a planted coefficient or a risk found from
them by quadrature. The cohorts, designs and targets were fixed before any replicate was run.

A cohort has a cheap covariate ``x``, a marker ``z`` that correlates with it by 0.5, and a noisy
``proxy`` for the marker. About 230 of its 3,000 people become cases. Its other outcomes share a
latent cause with that event, so a sample that is rich in cases is unrepresentative for them too.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

from riskset._book.scoring import (
    LARGE_SAMPLES,
    Check,
    Results,
    compare,
    monte_carlo_tolerance,
    recovery,
)
from riskset._book.validation.designs import IGNORED, assayed
from riskset.bayes.fit import bayes_case_cohort
from riskset.data.arrays import Floats
from riskset.design import Design, case_cohort, nested_case_control, two_phase
from riskset.latent.piecewise.fit import piecewise_cox
from riskset.missing.multiple_imputation.fit import imputed_cox
from riskset.ods.fit import ods
from riskset.planning import draw
from riskset.planning.random_samples import stratified_sample
from riskset.regression.glm import glm
from riskset.report.meta_analysis.pooling import pool
from riskset.simulation.performance import performance, records
from riskset.simulation.replicates import Rows
from riskset.survival.aalen_johansen import aalen_johansen
from riskset.survival.cox import cox
from riskset.survival.fine_gray import fine_gray
from riskset.survival.kaplan_meier import kaplan_meier
from riskset.survival.weibull import weibull

COHORT_SIZE, SUBCOHORT_SIZE = 3000, 500
EFFECTS = {"x": 0.4, "z": 0.5}  # in every model, on its own scale
PERSON = {"x": 1.0, "z": 0.5}

_CORRELATION, _SHARED = 0.5, 0.6  # of x with z, and of the outcomes' latent causes
_COMPETING_RATE = 0.012
_SECOND_RATE = 0.03
_SUBDISTRIBUTION = 0.08  # the lifetime risk of someone with x = z = 0, in Fine and Gray's model
_CENTRES, _CENTRE_SIZE, _CURVATURE = 6, 2000, 0.1
_AUXILIARY = "x + proxy"
_FAMILIES = {"binomial": "ill", "gaussian": "level", "poisson": "visits"}
_INTERVAL = ("se", "lower", "upper")

Row = dict[str, Any]


@dataclass(frozen=True)
class TimeScale:
    """A Weibull baseline hazard that adds up to ``level`` at ``time``, when risks are read."""

    name: str
    outcome: str
    level: float
    shape: float
    start: float
    time: float

    @property
    def formula(self) -> str:
        """The true model."""
        return f"{self.outcome} ~ x + z"

    def cumulative(self, time: Any) -> Any:
        """The cumulative baseline hazard."""
        return self.level * (time / self.time) ** self.shape

    def survival(self, x: Any, z: Any, start: float = 0.0) -> Any:
        """The chance of lasting from a start until `time`, if nothing competes."""
        return np.exp((self.cumulative(start) - self.level) * np.exp(_predictor(x, z)))


YEARS = TimeScale("years", "Surv(time, cause == 1)", level=0.057, shape=1.5, start=3, time=7)
AGE = TimeScale("age", "Surv(entry, time, cause == 1)", level=0.22, shape=5, start=60, time=70)


def simulate_cohort(
    rng: np.random.Generator, scale: TimeScale = YEARS, n: int = COHORT_SIZE, bend: Any = (0, 0)
) -> pd.DataFrame:
    """People followed for 5 to 10 years; on the scale of `AGE`, from an age between 40 and 70.

    ``bend`` adds to the coefficients of z and z² in the log hazard of the first cause.
    """
    x, own, noise, latent, other = rng.standard_normal((5, n))
    z = _CORRELATION * x + np.sqrt(1 - _CORRELATION**2) * own
    predictor, shared = _predictor(x, z), _SHARED * latent + np.sqrt(1 - _SHARED**2) * other
    entry = rng.uniform(40, 70, n) if scale is AGE else np.zeros(n)
    ratio = np.exp(predictor + bend[0] * z + bend[1] * z**2)
    reached = scale.cumulative(entry) - special.log_ndtr(latent) / ratio
    onset = scale.time * (reached / scale.level) ** (1 / scale.shape)
    end = entry + rng.uniform(5, 10, n)
    times = np.array([end, onset, entry + rng.exponential(1 / _COMPETING_RATE, n)])
    return pd.DataFrame(
        {
            "entry": entry,
            "time": times.min(axis=0),
            "cause": times.argmin(axis=0),
            "x": x,
            "z": z,
            "high": 1.0 * (z > 0),
            "proxy": z + 0.75 * noise,
            "end": end,
            "shared": shared,
        }
    )


def with_other_outcomes(cohort: pd.DataFrame) -> pd.DataFrame:
    """Add a second event, and a binary, a continuous and a count outcome."""
    predictor, shared = _predictor(cohort["x"], cohort["z"]), cohort["shared"]
    second = -special.log_ndtr(shared) / (_SECOND_RATE * np.exp(predictor))
    rank = special.ndtr(shared)
    return cohort.assign(
        second_time=np.minimum(second, cohort["end"]),
        second=second < cohort["end"],
        ill=1 * (rank > special.expit(1 - predictor)),
        level=predictor + shared,
        visits=stats.poisson.ppf(rank, np.exp(predictor)),
    )


def subdistribution_cohort(rng: np.random.Generator, n: int = COHORT_SIZE) -> pd.DataFrame:
    """A cohort in which the risk of the first cause is `_subdistribution_risk`."""
    cohort = simulate_cohort(rng, n=n)[["x", "z", "proxy"]]
    reached = 1 - rng.random(n) ** np.exp(-_predictor(cohort["x"], cohort["z"]))
    first = reached < _SUBDISTRIBUTION
    onset = -5 * np.log1p(-reached * first / _SUBDISTRIBUTION)
    time = np.where(first, onset, rng.exponential(15 * np.exp(-cohort["x"] / 2)))
    end = rng.uniform(5, 10, n)
    return cohort.assign(time=np.minimum(time, end), cause=(time <= end) * (2 - first))


def design_trial(rng: np.random.Generator) -> Rows:
    """One cohort under each design: other outcomes, Weibull's model, and calibrated fits."""
    cohort = with_other_outcomes(simulate_cohort(rng))
    rows = _labelled("GLM", "full cohort", _glms(cohort, None))
    for name, table, design in _studies(rng, cohort):
        second = cox("Surv(second_time, second) ~ x + z", table, design=design)
        parametric = weibull(YEARS.formula, table, design=design)
        rows += _labelled("GLM", name, _glms(table, design))
        rows += _labelled("Second outcome", name, _coefficients(second))
        rows += _labelled("Weibull", name, _coefficients(parametric) + _survival(parametric))
        rows += _labelled("Calibration", name, _each_estimator(table, _calibrated(design)))
    return rows


def fine_gray_trial(rng: np.random.Generator) -> Rows:
    """Fine and Gray's model under calibrated designs, with delayed entry, and with split rows."""
    rows = []
    for name, table, design in _studies(rng, subdistribution_cohort(rng)):
        fit = fine_gray("Surv(time, cause) ~ x + z", table, design=_calibrated(design))
        rows += _labelled("Calibrated Fine-Gray", name, _fine_gray(fit))

    # Half enter late, and are never seen if their follow-up would have ended by then.
    n, formula = 4 * COHORT_SIZE // 3, "Surv(entry, time, cause) ~ x + z"
    entry = rng.uniform(-4, 4, n).clip(0)
    late = subdistribution_cohort(rng, n).assign(entry=entry, id=np.arange(n))
    late = late[late["entry"] < late["time"]]
    cut = (late["entry"] + late["time"]) / 2
    split = pd.concat([late.assign(time=cut, cause=0), late.assign(entry=cut)], ignore_index=True)
    fits = {
        "delayed entry": fine_gray(formula, late),
        "delayed entry and split rows": fine_gray(formula, split, id="id"),
    }
    return rows + [r for k, fit in fits.items() for r in _labelled("Fine-Gray", k, _fine_gray(fit))]


def imputation_trial(rng: np.random.Generator) -> Rows:
    """A case-cohort study in which x is blank for 35% of the cases and 20% of the others."""
    study = _case_cohort_study(rng, simulate_cohort(rng), YEARS)
    blank = rng.random(len(study)) < np.where(study["cause"] == 1, 0.35, 0.2)
    study["x"] = study["x"].mask(blank)
    alone = case_cohort("subcohort", cohort_size=len(study))
    rows = []
    for name, table, design in [
        ("the cohort", study, case_cohort("subcohort")),
        ("the sample alone", study[study["measured"]], alone),
    ]:
        fit = imputed_cox(YEARS.formula, table, design=design, seed=_seed(rng))
        rows += _labelled("Imputation with a design", name, _predictions(fit, YEARS))
    return rows


def prediction_trial(model: str, rng: np.random.Generator) -> Rows:
    """One of `MODELS`, on each time scale. EMSELE does not take delayed entry."""
    rows = []
    for scale in (YEARS,) if model == "EMSELE" else (YEARS, AGE):
        fit = MODELS[model](rng, simulate_cohort(rng, scale), scale)
        found = _predictions(fit, scale)
        if "ess" in (summary := fit.summary()):  # a chain is repeatable only within this error
            found = [row | {"mcse": row["se"] / np.sqrt(summary["ess"].min())} for row in found]
        rows += _labelled("Predictions", f"{model}, by {scale.name}", found)
    return rows


def pooling_trial(rng: np.random.Generator) -> Rows:
    """Six centres' quadratic curves, pooled. The target is the curve of the mean coefficients."""
    rows, values = [], np.array([-1.0, 1.0, 2.0])
    truths = EFFECTS["z"] * values + _CURVATURE * values**2
    for name, spread in {"one curve": 0.0, "slopes with an sd of 0.1": 0.1}.items():
        bends = [(slope, _CURVATURE) for slope in rng.normal(0, spread, _CENTRES)]
        cohorts = [simulate_cohort(rng, n=_CENTRE_SIZE, bend=bend) for bend in bends]
        pooled = pool([cox(f"{YEARS.formula} + I(z ** 2)", cohort) for cohort in cohorts])
        curve = records(pooled.dose_response("z", reference=0, values=values).summary())
        found = list(map(_row, [f"z = {z:g}" for z in values], curve, truths))
        rows += _labelled("Pooled dose-response", name, found)
    return rows


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Their `performance`, and the ratio of the mean standard error to the sd."""
    table = performance(rows, ["topic", "analysis", "term"])
    ratio = table["mean_se"] / table["sd"]
    return table.assign(se_ratio=ratio, se_ratio_mcse=ratio * table["sd_mcse"] / table["sd"])


def checks(results: Results) -> list[Check]:
    """A row for each pairing: no bias, standard errors that match the sd, and 95% coverage."""
    rows = []
    for topic, table in results["coverage"].set_index("term").groupby("topic", sort=False):
        fits = dict(list(table.groupby("analysis", sort=False)))
        wrong = {"ignoring the design": fits[IGNORED]} if IGNORED in fits else {}
        for analysis, own in fits.items():
            check = recovery(
                topic,
                analysis,
                "Our simulation",
                _CHAPTERS[topic],
                own,
                wrong=wrong,
                wrong_on_purpose=analysis == IGNORED,
                note="" if analysis == IGNORED else _NOTES.get((topic, analysis), LARGE_SAMPLES),
            )
            tolerance = monte_carlo_tolerance(own["se_ratio_mcse"])
            errors = compare(pd.Series(1.0, own.index), own["se_ratio"], tolerance)
            cells = pd.concat([check.cells, errors.rename("error over sd: {}".format)])
            rows.append(replace(check, cells=cells))
    return rows


def _studies(
    rng: np.random.Generator, cohort: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, Design | None]]:
    """Each design measures about 450 non-cases."""
    outcome = YEARS.outcome
    table = _case_cohort_study(rng, cohort, YEARS)
    yield "case-cohort", table, case_cohort("subcohort", outcome=outcome)
    yield IGNORED, table[table["measured"]], None

    table = draw.nested_case_control(outcome, cohort, controls=2, whole_cohort=True, seed=rng)
    yield "nested", _assayed(table), nested_case_control(outcome, control="control", controls=2)

    cell = 2 * (cohort["cause"] == 1) + (cohort["proxy"] > 1)
    sizes = (cell.value_counts() * 3 // 4).clip(upper=225).sort_index().to_dict()
    table = cohort.assign(cell=cell, measured=stratified_sample(rng, cell, sizes))
    yield "two-phase", _assayed(table), two_phase("measured", strata="cell")


def _case_cohort_study(
    rng: np.random.Generator, cohort: pd.DataFrame, scale: TimeScale
) -> pd.DataFrame:
    return _assayed(draw.case_cohort(scale.outcome, cohort, size=SUBCOHORT_SIZE, seed=rng))


def _assayed(table: pd.DataFrame) -> pd.DataFrame:
    return assayed(table, table["measured"], [name for name in ("z", "high") if name in table])


def _calibrated(design: Design | None) -> Design | None:
    return None if design is None else design.calibrate(_AUXILIARY)


def _each_estimator(table: pd.DataFrame, design: Design | None) -> list[Row]:
    """The curves are those of the people whose marker is above its median."""
    curve = kaplan_meier(f"{YEARS.outcome} ~ high", table, design=design).at(YEARS.time)
    risks = aalen_johansen("Surv(time, cause) ~ high", table, design=design).at(YEARS.time)
    survival, risk = _truths_if_high()
    return [
        *_coefficients(cox(YEARS.formula, table, design=design), "Cox, "),
        *_coefficients(weibull(YEARS.formula, table, design=design), "Weibull, "),
        *_coefficients(glm("ill ~ x + z", table, family="binomial", design=design), "binomial, "),
        _row("Kaplan-Meier", records(curve)[-1], survival, "survival"),
        _row("Aalen-Johansen", records(risks[risks["cause"] == 1])[-1], risk, "risk"),
    ]


def _glms(table: pd.DataFrame, design: Design | None) -> list[Row]:
    fits = {f: glm(f"{y} ~ x + z", table, family=f, design=design) for f, y in _FAMILIES.items()}
    return [row for family, fit in fits.items() for row in _coefficients(fit, f"{family}, ")]


def _fine_gray(fit: Any) -> list[Row]:
    (found,) = records(fit.risk(PERSON, YEARS.time))
    truth = _subdistribution_risk(YEARS.time, **PERSON)
    return [*_coefficients(fit), _row("risk", found, truth, "risk")]


def _predictions(fit: Any, scale: TimeScale) -> list[Row]:
    """On the age scale every curve has a start. On the other, one has."""
    start = scale.start if scale is AGE else None
    x, _, weight = _population()
    low, high = (weight @ scale.survival(x, z, start or 0) for z in (0, 1))
    _, mean = records(fit.standardised_survival(scale.time, set={"z": [0, 1]}, start=start))
    gap = {name: mean[f"difference_{name}"] for name in _INTERVAL}
    (contrast,) = records(fit.contrast({"z": 2, "x": -1}))
    return [
        *_coefficients(fit),
        _row("contrast", contrast, _predictor(-1, 2)),
        *([] if scale is AGE else _survival(fit)),
        *_survival(fit, scale, scale.start),
        _row("standardised survival", mean, high, "survival"),
        _row("standardised difference", mean | gap, high - low, "difference"),
    ]


def _survival(fit: Any, scale: TimeScale = YEARS, start: float | None = None) -> list[Row]:
    (found,) = records(fit.survival(PERSON, scale.time, start=start))
    term = "survival" if start is None else f"survival from {start:g}"
    return [_row(term, found, scale.survival(**PERSON, start=start or 0), "survival")]


def _coefficients(fit: Any, prefix: str = "") -> list[Row]:
    summary = fit.summary()
    found = dict(zip(summary.index, records(summary), strict=True))
    return [_row(prefix + term, found[term], truth) for term, truth in EFFECTS.items()]


def _row(term: str, found: Mapping[str, Any], truth: float, column: str = "estimate") -> Row:
    interval = {name: found[name] for name in _INTERVAL}
    return {"term": term, "estimate": found[column], **interval, "truth": truth}


def _labelled(topic: str, analysis: str, rows: list[Row]) -> list[Row]:
    return [{"topic": topic, "analysis": analysis, **row} for row in rows]


def _predictor(x: Any, z: Any) -> Any:
    return EFFECTS["x"] * x + EFFECTS["z"] * z


def _subdistribution_risk(time: float, x: float, z: float) -> float:
    return float(1 - (1 + _SUBDISTRIBUTION * np.expm1(-time / 5)) ** np.exp(_predictor(x, z)))


@cache
def _population() -> tuple[Floats, Floats, Floats]:
    """The midpoints x and z of a grid that has an edge at z = 0, and their probabilities."""
    x, z = np.reshape(np.meshgrid(*[np.arange(-139, 140, 2) / 20] * 2), (2, -1))
    density = np.exp(-(x**2 - 2 * _CORRELATION * x * z + z**2) / (2 - 2 * _CORRELATION**2))
    return x, z, density / density.sum()


@cache
def _truths_if_high() -> tuple[float, float]:
    """Net survival and the cumulative incidence, among those with z above 0."""
    x, z, weight = _population()
    ratio, weight = np.exp(_predictor(x, z)), 2 * weight * (z > 0)

    def net_risk(time: float) -> float:
        return float(weight @ -np.expm1(-YEARS.cumulative(time) * ratio))

    # A case is seen if the competing event comes later, whether before the time or after it.
    rival, end = stats.expon(scale=1 / _COMPETING_RATE), YEARS.time
    before = integrate.quad(lambda time: net_risk(time) * rival.pdf(time), 0, end)[0]
    return 1 - net_risk(end), before + net_risk(end) * rival.sf(end)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))


def _whole_cohort(model: Callable[..., Any], _: Any, cohort: pd.DataFrame, scale: TimeScale) -> Any:
    return model(scale.formula, cohort)


def _imputed(rng: np.random.Generator, cohort: pd.DataFrame, scale: TimeScale) -> Any:
    study = _case_cohort_study(rng, cohort, scale)
    return imputed_cox(scale.formula, study, auxiliary="proxy", seed=_seed(rng))


def _bayesian(rng: np.random.Generator, cohort: pd.DataFrame, scale: TimeScale) -> Any:
    """One short chain. The checks change no estimate, and are left out."""
    study = _case_cohort_study(rng, cohort, scale)
    chain: dict[str, Any] = {"chains": 1, "draws": 500, "checks": False, "progress": False}
    return bayes_case_cohort(
        scale.formula, study, expensive="z", auxiliary="proxy", seed=_seed(rng), **chain
    )


def _emsele(rng: np.random.Generator, _: pd.DataFrame, scale: TimeScale) -> Any:
    """A larger cohort: 1,500 at random, with about 115 cases, and 50 early and 50 late ones."""
    cohort, intervals = simulate_cohort(rng, n=2 * COHORT_SIZE), [(0, 3), (6, 10)]
    plan: dict[str, Any] = {"size": 1500, "sampled_from": intervals, "cases": [50, 50]}
    sample = draw.outcome_dependent(scale.outcome, cohort, **plan, seed=rng)
    return ods(scale.formula, sample, supplemental="supplemental", sampled_from=intervals)


MODELS: dict[str, Callable[[np.random.Generator, pd.DataFrame, TimeScale], Any]] = {
    "Cox": partial(_whole_cohort, cox),
    "Weibull": partial(_whole_cohort, weibull),
    "EMSELE": _emsele,
    "imputed": _imputed,
    "Bayesian": _bayesian,
    "piecewise": partial(_whole_cohort, piecewise_cox),
}
SLOW = ("imputed", "Bayesian", "piecewise")
_FEW_CENTRES = "The variance between six centres is estimated poorly, and is never below 0."
_CHANCE = "This is mostly chance: Cox's fit to these very cohorts strays in the same way."
_NOTES = {
    ("Calibrated Fine-Gray", "nested"): "Someone whose competing event comes early is seldom a "
    "control, and stays in this model's risk sets with a very large weight. That is the likely "
    "cause of errors that are too small.",
    ("Pooled dose-response", "one curve"): f"{_FEW_CENTRES} Here it is truly 0, so the default "
    "intervals, which allow for it, are too wide.",
    ("Pooled dose-response", "slopes with an sd of 0.1"): f"{_FEW_CENTRES} The default intervals "
    "take it as known, and cover too seldom where the centres differ most.",
    ("Predictions", "piecewise, by years"): "The prior smooths a baseline hazard that rises "
    "steeply from 0, which is the likely cause of a bias over part of the follow-up.",
    ("Predictions", "piecewise, by age"): _CHANCE,
    ("Predictions", "Weibull, by years"): _CHANCE,
}
_CHAPTERS = {
    "GLM": "biomarkers-glm",
    "Second outcome": "case_cohort.md",
    "Weibull": "survival.md",
    "Calibration": "case_cohort.md",
    "Calibrated Fine-Gray": "risks.md",
    "Fine-Gray": "risks.md",
    "Imputation with a design": "trust-blank-confounders",
    "Predictions": "cox.md",
    "Pooled dose-response": "biomarkers.md",
}
