"""The thesis's analyses repeated on new stand-in cohorts, and a check of its bands."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import seasons
from riskset._book.studies.tromso.analysis.incidence import (
    by_band,
    by_sex,
    estimates,
    lexis_table,
    modelled,
    planted_estimates,
    planted_relative_risk,
)
from riskset._book.studies.tromso.analysis.survival import fit_both, patients
from riskset._book.studies.tromso.stand_in import simulate_cohort
from riskset.latent.priors import PenalisedComplexity
from riskset.latent.random_walks import walk_shapes
from riskset.rates.apc.fit import apc
from riskset.rates.apc.result import APCResult
from riskset.simulation.performance import estimate_rows
from riskset.simulation.replicates import Rows
from riskset.survival.kaplan_meier import kaplan_meier


def repeat_incidence(rng: np.random.Generator) -> Rows:
    """One replicate: the share of planted rates that a new cohort's intervals cover.

    Rows with a ``part`` follow: the estimates of Table 2.10 and Figures 4.1 to 4.8, with the truth.
    """
    cohort = simulate_cohort(rng)
    cells = modelled(lexis_table(cohort))
    sexes, together = by_sex(cells), apc(cells, group="sex", effects="aPc")
    truths = dict.fromkeys(["ap, by sex", "aPc"], planted.cell_log_rates(cells))
    drawn, truths["drawn from the prior"] = _from_the_prior(rng, cells[cells["sex"] == "male"])
    models = {
        "ap, by sex": list(sexes.values()),
        "aPc": [together],
        "drawn from the prior": [apc(drawn, effects="ap", overdispersion=False)],
    }
    rows = []
    for model, fits in models.items():
        truth = truths[model]
        for smooth in (True,) if model == "drawn from the prior" else (True, False):
            rates = pd.concat([fit.fitted(smooth=smooth) for fit in fits]).loc[truth.index]
            rows.append(
                {
                    "model": model,
                    "rate": "smooth" if smooth else "with overdispersion",
                    "coverage": truth.between(rates["lower"], rates["upper"]).mean(),
                    "bias": (rates["estimate"] - truth).mean(),
                    "width": (rates["upper"] - rates["lower"]).mean(),
                }
            )
    linked = apc(cells, group="sex", effects="aPc", correlated=True)
    pairs = seasons.against_planted(cohort)
    tables = [
        *_effects_and_truth({"40-80": sexes} | by_band(cells)),
        _risks_and_truth(together).assign(fit="uncorrelated"),
        _risks_and_truth(linked).assign(fit="correlated"),
        pairs.assign(fit="blocks", part="season", level=pairs.index.map(" - ".join)),
    ]
    return [*rows, *pd.concat(tables).to_dict("records")]


def _effects_and_truth(fits: dict[str, dict[str, APCResult]]) -> Iterator[pd.DataFrame]:
    for ages, sexes in fits.items():
        for sex, fit in sexes.items():
            table = estimates(fit)
            table = table.assign(truth=planted_estimates(sex, table), fit=f"{sex} {ages}")
            yield table.reset_index()


def _risks_and_truth(fit: APCResult) -> pd.DataFrame:
    risks = fit.relative_risk("age").loc["male"][["estimate", "se", "lower", "upper"]]
    risks = risks.assign(truth=planted_relative_risk(risks.index), part="relative risk")
    return risks.reset_index(names="level")


def _from_the_prior(
    rng: np.random.Generator, cells: pd.DataFrame
) -> tuple[pd.DataFrame, pd.Series]:
    """New counts and their true log rates, with both curves and their sds drawn from the prior."""
    truth = -5 + 0.07 * (cells["age"] - 60)
    for scale in ("age", "period"):
        knots, index = np.unique(cells[scale], return_inverse=True)
        shapes, sd = walk_shapes(1.0 * knots, 2), rng.exponential(1 / PenalisedComplexity().rate)
        truth += (shapes @ rng.normal(0, sd, shapes.shape[1]))[index]
    return cells.assign(cases=rng.poisson(cells["years"] * np.exp(truth))), truth


def repeat_survival(rng: np.random.Generator) -> Rows:
    """One replicate: the effects of sex, age and year in a new cohort, by both fits."""
    curves = {"age": planted.death_age_effect, "year": planted.death_year_effect}
    rows = []
    for name, fit in fit_both(patients(simulate_cohort(rng))).items():
        rows += estimate_rows(fit, analysis=name, truth=planted.printed()["log_hazard_ratio"])
        for term, curve in curves.items():
            effect = fit.effect(term)[["estimate", "se", "lower", "upper"]]
            truth = curve(effect.index)
            effect = effect.assign(analysis=name, term=term, truth=truth - truth.mean())
            rows += effect.reset_index(names="level").to_dict("records")
    return rows


def band_trial(rng: np.random.Generator) -> Rows:
    """One replicate: whether each kind of limit holds a whole exponential curve up to time 1.5."""
    rows = []
    for people in (100, 400, 4248):
        failure, censoring = rng.exponential(size=people), rng.uniform(0, 3, people)
        data = pd.DataFrame({"t": np.minimum(failure, censoring), "dead": failure < censoring})
        curve = kaplan_meier("Surv(t, dead) ~ 1", data)
        limits = {
            ("pointwise", 0.95): curve.table,
            **{("band", level): curve.band(level, end=1.5) for level in (0.8, 0.95)},
        }
        for (kind, level), table in limits.items():
            covered = _holds_the_curve(table, end=1.5)
            rows.append({"people": people, "limits": kind, "level": level, "covered": covered})
    return rows


def _holds_the_curve(table: pd.DataFrame, end: float) -> bool:
    """The true curve falls through each step, so check both of the step's ends."""
    inside = table["time"].to_numpy() <= end
    time, lower, upper = (table[name].to_numpy()[inside] for name in ("time", "lower", "upper"))
    truth = np.exp(-np.append(time, end))
    return bool(((truth[:-1] <= upper) & (lower <= truth[1:])).all())
