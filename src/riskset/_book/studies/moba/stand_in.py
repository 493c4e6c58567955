"""The MoBa stand-in: 539 women at random, and 400 more who took over 12 months to conceive.

The planted truth is the first column of the paper's Table 5, for seven covariates. Their joint
distribution and the monthly baseline hazard are our choices. The other variables of Table 3 are
dealt out within its two groups, so they have its margins and nothing more.

The paper does not say how it numbered the levels of its factors. Tables 3 to 5 agree if education
and intercourse are numbered upwards, and the mother's age downwards, from 1 for the oldest.
The book's page of departures shows the evidence.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.sources import published
from riskset.planning import draw

SEED = 2014
TERMS = (
    "pfoa",
    "bmi",
    "mother_age",
    "mother_education",
    "father_age",
    "intercourse",
    "endometriosis",
)
SUBFECUND = 12  # months

_MONTHLY = 0.05 + 0.43 * np.exp(-np.arange(119) / 7)  # and everyone left conceives in month 120
_PARENTS, _SCHOOLING = 0.66, 0.25  # correlations with the mother's age, on a normal scale
_COHORT = 12_000


@cache
def counts() -> dict[str, float]:
    """The numbers in the paper's text."""
    return dict(published("moba_text").itertuples(index=False))


@cache
def planted() -> pd.Series:
    """The true log hazard ratio of each term, in the paper's coding."""
    return published("moba_table5").query("analysis == 'ods'").set_index("term")["estimate"]


def coded(women: pd.DataFrame) -> pd.DataFrame:
    """The model's factors as the numbers that the paper seems to have used."""
    factors = [name for name in TERMS if women[name].dtype == "category"]
    return women.assign(**{name: _number(name, women[name].array) for name in factors})


def _number(name: str, values: Floats | pd.Categorical) -> np.ndarray:
    """A covariate in the paper's coding."""
    if not isinstance(values, pd.Categorical):
        return values
    codes = np.where(values.isna(), np.nan, values.codes) if values.isna().any() else values.codes
    if name == "mother_age":
        return np.asarray(4 - codes)
    return np.asarray(codes if name == "endometriosis" else codes + 1)


def simulate_cohort(rng: np.random.Generator, size: int = _COHORT) -> pd.DataFrame:
    """Women with the seven covariates, as in Table 3's larger group, and their times."""
    normal = dict(zip(TERMS, rng.standard_normal((len(TERMS), size)), strict=True))
    for name, rho in [("father_age", _PARENTS), ("mother_education", _SCHOOLING)]:
        normal[name] = rho * normal["mother_age"] + np.sqrt(1 - rho**2) * normal[name]
    women = {name: _margin(name, "short")(z) for name, z in normal.items()}
    log_ratio = sum(beta * _number(name, women[name]) for name, beta in planted().items())
    needed = rng.exponential(size=size) / np.exp(log_ratio - np.mean(log_ratio))
    months = np.searchsorted(np.cumsum(_MONTHLY), needed) + 1
    return pd.DataFrame({**women, "months": months, "pregnant": 1})


def draw_sample(rng: np.random.Generator) -> pd.DataFrame:
    """A new cohort, sampled by the paper's design at the sizes of its complete cases."""
    return draw.outcome_dependent(
        "Surv(months, pregnant)",
        simulate_cohort(rng),
        size=int(counts()["random_complete"]),
        sampled_from=[(SUBFECUND, np.inf)],
        cases=[int(counts()["supplemental_complete"])],
        seed=rng,
    ).reset_index(drop=True)


def generate(seed: int = SEED) -> pd.DataFrame:
    """A sample with Table 3's margins and the paper's missing values."""
    rng = np.random.default_rng(seed)
    cohort = simulate_cohort(rng, 200_000)
    long = cohort["months"] > SUBFECUND
    groups = [_group(rng, "short", cohort[~long]), _group(rng, "long", cohort[long])]
    women = pd.concat(groups).sample(frac=1, random_state=rng).reset_index(drop=True)
    order = [*_means().index.unique("variable"), *_levels().index.unique("variable")]
    return women.assign(id=women.index + 1)[["id", "supplemental", "months", "pregnant", *order]]


def _group(rng: np.random.Generator, group: str, pool: pd.DataFrame) -> pd.DataFrame:
    tally = _levels().xs(group, level="group")
    size, known = tally["of"].max(), tally.groupby("variable")["of"].first()
    # The first rows lack something. Table 3 gives no count for BMI, which takes what is left over.
    incomplete = size - int(counts()[f"{group}_complete"])
    factors = [name for name in TERMS if name in known for _ in range(size - known[name])]
    lacking = np.array(factors + ["bmi"] * (incomplete - len(factors)) + [""] * (size - incomplete))
    women = _matching(rng, group, pool, lacking)
    for name in _means().index.unique("variable").difference(TERMS):
        women[name] = _margin(name, group)(rng.standard_normal(size))
    for name in _means().index.unique("variable"):
        women[name] = _with_moments(women[name].where(lacking != name), group)
    for name, rows in tally.groupby("variable"):
        if name not in TERMS:
            codes = np.repeat([*range(len(rows)), -1], [*rows["count"], size - known[name]])
            levels = pd.Categorical.from_codes(rng.permutation(codes), rows.index.unique("level"))
            women[name] = levels
        women[name] = women[name].where(lacking != name)
    extra = np.zeros(size, dtype=int)
    if group == "long":
        complete = int(counts()["supplemental_complete"])
        extra[: int(counts()["supplemental"]) - complete] = 1
        extra[incomplete : incomplete + complete] = 1
    return women.assign(supplemental=extra)


def _matching(
    rng: np.random.Generator, group: str, pool: pd.DataFrame, lacking: np.ndarray
) -> pd.DataFrame:
    """Swap women in and out until the factors have their counts, and the means are close."""
    features, target = [], []
    owner: list[str] = []
    for name in TERMS:
        if pool[name].dtype == "category":
            wanted = _levels().loc[name].xs(group, level="group")["count"]
            features += [1.0 * (pool[name] == level) for level in wanted.index]
            target += wanted.tolist()
        else:
            mean, sd = _means().loc[name, group]
            features.append((pool[name] - mean) / sd / 4)
            target.append(0)
        owner += [name] * (len(features) - len(owner))
    table, seen = np.column_stack(features), lacking[:, None] != np.array(owner)
    chosen = rng.choice(len(pool), len(lacking), replace=False)
    excess = (table[chosen] * seen).sum(axis=0) - target
    while np.abs(excess).max() > 0.5:
        i, j = rng.integers(len(chosen)), rng.integers(len(pool))
        after = excess + (table[j] - table[chosen[i]]) * seen[i]
        if after @ after <= excess @ excess and j not in chosen:
            chosen[i], excess = j, after
    return pool.iloc[chosen].reset_index(drop=True)


@cache
def _margin(name: str, group: str) -> Callable[[Floats], Floats | pd.Categorical]:
    """From normal scores to a factor with Table 3's shares, or a lognormal with its mean and sd."""
    if name in _means().index:
        mean, sd = _means().loc[name, group]
        spread = np.sqrt(np.log1p((sd / mean) ** 2))
        return lambda normal: mean * np.exp(spread * normal - spread**2 / 2)
    rows = _levels().loc[name].xs(group, level="group")["count"]
    rows = rows.sort_index() if "Yes" in rows else rows
    cuts = special.ndtri(np.cumsum(rows.to_numpy())[:-1] / rows.sum())
    dtype = pd.CategoricalDtype(rows.index)
    return lambda normal: pd.Categorical.from_codes((normal > cuts[:, None]).sum(0), dtype=dtype)


def _with_moments(values: pd.Series, group: str) -> pd.Series:
    """Raise to the power and scale by the factor that give the printed mean and sd."""
    mean, sd = _means().loc[values.name, group]
    for _ in range(30):
        values = (values / values.mean()) ** (sd / mean * values.mean() / values.std())
    return (mean * values / values.mean()).round(2)


@cache
def _means() -> pd.DataFrame:
    return published("moba_table3_means").set_index(["variable", "group"])


@cache
def _levels() -> pd.DataFrame:
    return published("moba_table3_counts").set_index(["variable", "level", "group"])
