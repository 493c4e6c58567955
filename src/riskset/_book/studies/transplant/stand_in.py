"""Cai and Kim (2022): a stand-in for their transplant cohort.

From the paper come the counts, each factor's frequencies and, as the planted truth, the
full-cohort hazard ratios for infection. The paper says nothing of the rest, so these are our
choices: the four factors are independent of each other, death does not depend on them, the hazard
of infection falls with time and that of death rises, and nobody is lost before day 100.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.sources import published
from riskset.planning.random_samples import simple_sample

FACTORS = ("age", "graft", "prophylaxis", "year")
SEED = 2022

_DAYS = 100
_INFECTION_SHAPE, _DEATH_SHAPE = 0.8, 1.3  # of the two Weibull baseline hazards


@cache
def counts() -> dict[str, int]:
    """The counts of people in the paper's text and Figure 2."""
    return dict(published("transplant_counts").itertuples(index=False))


def planted() -> pd.Series:
    """The true log hazard ratio of each term."""
    table = published("transplant_table2").query("analysis == 'full cohort'")
    return pd.Series(np.log(table["ratio"].to_numpy()), terms(table))


def terms(table: pd.DataFrame) -> pd.Series:
    """The model's name for each ``factor`` and ``level`` of a table."""
    return (table["factor"] + "[T." + table["level"] + "]").rename("term")


def generate(seed: int = SEED) -> pd.DataFrame:
    """The cohort, with a subcohort that has the paper's counts and frequencies."""
    rng = np.random.default_rng(seed)
    cohort = simulate_cohort(rng)
    return cohort.assign(subcohort=_matching_subcohort(rng, cohort).astype(int))


def simulate_cohort(rng: np.random.Generator) -> pd.DataFrame:
    """A cohort with exactly the paper's frequencies, infections and deaths."""
    n = counts()["cohort"]
    factors = {}
    for factor, (levels, people, _) in _factors().items():
        codes = rng.permutation(np.repeat(np.arange(len(people)), people))
        factors[factor] = pd.Categorical.from_codes(codes, dtype=levels)
    infection, death = _event_times(rng, _hazard_ratio(factors))
    first = np.minimum(infection, death)
    outcome = {
        "time": np.ceil(_DAYS * np.minimum(first, 1)).astype(int),
        "cause": np.where(first > 1, 0, np.where(infection < death, 1, 2)),
    }
    return pd.DataFrame({"id": np.arange(1, n + 1), **factors, **outcome}, copy=False)


def expected_infections(cohort: pd.DataFrame) -> pd.Series:
    """Each patient's share of the infections under the planted truth, given their follow-up."""
    factors = {factor: cohort[factor].array for factor in FACTORS}
    exposure = _hazard_ratio(factors) * cohort["time"] ** _INFECTION_SHAPE
    return counts()["infections"] * exposure / exposure.sum()


class _Factor(NamedTuple):
    """A factor's levels, the cohort's people at each, and the planted log ratio of each."""

    levels: pd.CategoricalDtype
    people: Ints
    log_ratios: dict[str, float]


@cache
def _factors() -> dict[str, _Factor]:
    factors, truth = {}, planted()
    for factor, rows in published("transplant_table1").groupby("factor", sort=False):
        levels = rows["level"].tolist()
        log_ratios = dict(zip(levels, truth.reindex(terms(rows), fill_value=0), strict=True))
        factors[factor] = _Factor(pd.CategoricalDtype(levels), rows["cohort"].values, log_ratios)
    return factors


def _hazard_ratio(factors: Mapping[str, pd.Categorical]) -> Floats:
    shares = []
    for name in FACTORS:
        planted_in, factor = _factors()[name].log_ratios, factors[name]
        by_level = np.array([planted_in.get(level, 0.0) for level in factor.categories.tolist()])
        shares.append(by_level[factor.codes])
    return np.asarray(np.exp(sum(shares)))


def _event_times(rng: np.random.Generator, ratio: Floats) -> tuple[Floats, Floats]:
    """Times to infection and to death, as fractions of follow-up.

    Multiplying all of one cause's times by a constant changes only its baseline hazard. Each
    cause's constant is set in turn so that its count is exact, until both are.
    """
    infection = (rng.exponential(size=len(ratio)) / ratio) ** (1 / _INFECTION_SHAPE)
    death = rng.exponential(size=len(ratio)) ** (1 / _DEATH_SHAPE)

    def rescaled(times: Floats, rival: Floats, count: int) -> Floats:
        lateness = np.sort(times / np.minimum(rival, 1))
        return np.asarray(times / lateness[count - 1 : count + 1].mean())

    while True:
        infection = rescaled(infection, death, counts()["infections"])
        death = rescaled(death, infection, counts()["deaths"])
        if (infection < np.minimum(death, 1)).sum() == counts()["infections"]:
            return infection, death


def _matching_subcohort(rng: np.random.Generator, cohort: pd.DataFrame) -> Bools:
    """Draw at random, then swap people in and out until every printed margin is met."""
    outcomes = [counts()[f"subcohort_{what}"] for what in ("neither", "infections", "deaths")]
    target = np.append(published("transplant_table1")["subcohort"], outcomes)
    columns = [*FACTORS, "cause"]
    levels: Ints = pd.get_dummies(cohort[columns], columns=columns).to_numpy(dtype=np.intp)
    member = simple_sample(rng, len(cohort), counts()["subcohort"])
    inside, outside = np.flatnonzero(member), np.flatnonzero(~member)
    excess = levels[inside].sum(axis=0) - target
    while excess.any():
        i, j = rng.integers(len(inside)), rng.integers(len(outside))
        after = excess - levels[inside[i]] + levels[outside[j]]
        if np.abs(after).sum() <= np.abs(excess).sum():
            inside[i], outside[j], excess = outside[j], inside[i], after
    return np.isin(np.arange(len(cohort)), inside)
