"""Yiu et al. (2021): a stand-in for their EPIC-Norfolk data.

From the paper come the counts, the ages and dates, the subcohort's means and sds of the nine fatty
acids on both scales, and Table 4's hazard ratios as the planted truth. Everything else is our
choice: the confounders and diet, their effects, and the correlations among the acids.

A normal distribution of log-ratios cannot give both of Table 4's sds for every acid. So a few
readings of C17:0 and C23:0 are zero, and a few people have very high C22:0 and C24:0. The normal
imputation model is therefore slightly wrong for the stand-in.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from riskset.biomarkers.log_ratios import alr
from riskset.data.arrays import Bools, Floats
from riskset.data.sources import published
from riskset.planning.random_samples import simple_sample

_ROUNDING = 0.005  # of the table, and of a reading
_ANCHOR = 0.05  # the pull towards the first guess, which settles what the table does not


class Acids(NamedTuple):
    """Each log-ratio as a sum of three settings times their features, unless its reading is zero.

    ``features`` is setting × person × acid, and ``zero`` is person × acid.
    """

    features: Floats
    zero: Bools

    def percentages(self, settings: Floats) -> Floats:
        """Person × acid. The other acids take the rest."""
        ratios = (settings.reshape(len(self.features), 1, -1) * self.features).sum(axis=0)
        with_rest = np.pad(np.where(self.zero, -np.inf, ratios), [(0, 0), (0, 1)])
        return np.asarray(100 * special.softmax(with_rest, axis=1)[:, :-1])


def moments(raw: Floats, ratios: Floats) -> Floats:
    """Acid × statistic: the mean and sd of the percentages, and then those of the log-ratios."""
    return np.column_stack(
        [m for x in (raw, ratios) for m in (x.mean(axis=0), x.std(axis=0, ddof=1))]
    )


def tune(acids: Acids, target: Floats, guess: Floats) -> Floats:
    """The settings whose `moments` are nearest to a target."""
    from scipy.optimize import least_squares

    def errors(raw: Floats) -> Floats:
        return np.asarray((moments(raw, _log_ratios(raw)) - target).ravel() / _ROUNDING)

    def misfit(settings: Floats) -> Floats:
        # The cube spares what is already well within the table's rounding.
        return np.append(errors(acids.percentages(settings)) ** 3, _ANCHOR * (settings - guess))

    def jacobian(settings: Floats) -> Floats:
        raw = acids.percentages(settings)
        slopes = 3 * errors(raw)[:, None] ** 2 / _ROUNDING * _moment_slopes(raw, acids.features)
        return np.vstack([slopes, _ANCHOR * np.eye(len(guess))])

    return np.asarray(least_squares(misfit, guess, jacobian, xtol=1e-13, ftol=1e-13).x)


def _log_ratios(raw: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(raw, _ROUNDING) / (100 - raw.sum(axis=1, keepdims=True))))


def _moment_slopes(raw: Floats, features: Floats) -> Floats:
    """The derivative of each of the `moments` for each setting.

    A rise in one acid's log-ratio changes a person's value for that acid by ``own``. It also
    changes their value for every acid by ``shared`` times the first acid's share.
    """
    (people, count), read = raw.shape, 1.0 * (raw > _ROUNDING)
    through_shares, slopes = features * raw / 100, []
    for values, own, shared in ((raw, raw, -raw), (_log_ratios(raw), read, 1 - read)):
        scores = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
        for weight in (1 / people, scores / (people - 1)):  # for the mean, and for the sd
            direct = np.einsum("na,sna->sa", weight * own, features)
            slopes.append(direct[:, None] * np.eye(count) + (weight * shared).T @ through_shares)
    return np.transpose(slopes, (2, 0, 1, 3)).reshape(len(slopes) * count, -1)


ACIDS = ["c15", "c17", "c14", "c16", "c18", "c20", "c22", "c23", "c24"]
DIET = ["potatoes", "fruit", "fish", "meat", "dairy"]
SCALED = ["age", "waist", "bmi"]
ACTIVITY = ["Active", "Moderately active", "Moderately inactive", "Inactive"]
SEED = 2021

# Per 872 people, the number that the subcohort has measured.
_ZEROS, _HIGH = {"c17": 1, "c23": 23}, 2
# Each acid's standardised log-ratio is these loadings on standard variables, plus its own noise.
_LOADINGS = {
    "c15": {"dairy": 0.3, "waist": -0.1, "odd": 0.65},
    "c17": {"dairy": 0.15, "fruit": 0.15, "waist": -0.25, "odd": 0.6, "long": 0.15},
    "c14": {"dairy": 0.2, "bmi": 0.1, "odd": 0.45, "even": 0.45},
    "c16": {"meat": 0.1, "waist": 0.15, "age": 0.1, "even": 0.65},
    "c18": {"bmi": 0.2, "potatoes": 0.05, "long": 0.2},
    "c20": {"waist": -0.15, "age": 0.1, "long": 0.6},
    "c22": {"fish": -0.1, "meat": 0.1, "long": 0.75},
    "c23": {"dairy": 0.1, "long": 0.5},
    "c24": {"fish": 0.1, "waist": -0.1, "long": 0.75},
}
_CONFOUNDER_RATIOS = {
    "age": 1.3,
    "sex[T.Female]": 0.9,
    "waist": 1.6,
    "bmi": 1.25,
    "activity[T.Moderately active]": 1.05,
    "activity[T.Moderately inactive]": 1.1,
    "activity[T.Inactive]": 1.25,
}


@cache
def counts() -> dict[str, int]:
    """The counts of people in the paper's text."""
    return dict(published("epic_counts").itertuples(index=False))


def table4() -> pd.DataFrame:
    """The published Table 4, indexed by the stand-in's columns."""
    table = published("epic_table4")
    return table.set_index(terms(table))


def terms(table: pd.DataFrame) -> pd.Series:
    """The stand-in's column for each ``acid`` of a published table: c15 for C15:0."""
    return ("c" + table["acid"].str[1:3]).rename("term")


def planted() -> pd.Series:
    """The true log hazard ratio of each term of the model, on the scale that `prepare` gives."""
    return np.log(pd.concat([table4()["ratio"], pd.Series(_CONFOUNDER_RATIOS)]))


def prepare(cohort: pd.DataFrame) -> pd.DataFrame:
    """Section 4.2: log-ratios in the subcohort's sds, and three confounders in the cohort's."""
    ratios = alr(cohort, parts=ACIDS, scale_by="subcohort")
    return cohort.assign(**ratios, **(cohort[SCALED] / cohort[SCALED].std()))


def describe(cohort: pd.DataFrame) -> pd.DataFrame:
    """The left half of Table 4: the subcohort's means and sds, raw and as log-ratios."""
    raw = cohort.loc[cohort["subcohort"] == 1, ACIDS].dropna()
    return pd.DataFrame(
        moments(raw.to_numpy(), alr(raw, parts=ACIDS).to_numpy()),
        index=pd.Index(ACIDS, name="term"),
        columns=["raw_mean", "raw_sd", "alr_mean", "alr_sd"],
    )


def generate(seed: int = SEED) -> pd.DataFrame:
    """The cohort, with the fatty acids blank for everyone who was not measured."""
    rng, n = np.random.default_rng(seed), counts()
    member = simple_sample(rng, n["cohort"], n["subcohort"])
    described = member & ~_among(rng, member, n["subcohort_unmeasured"])
    cohort = _people(rng, n["cohort"])
    cohort[ACIDS] = _fatty_acids(rng, cohort, described)

    scaled = prepare(cohort.assign(subcohort=described))
    x = pd.get_dummies(scaled, prefix_sep="[T.").rename(columns=lambda c: c + "]" * ("[" in c))
    log_ratio = x[planted().index].to_numpy(dtype=float) @ planted().to_numpy()
    levels = pd.get_dummies(cohort[["sex", "activity"]]).to_numpy() & described[:, None]
    days, case = _follow_up(rng, np.exp(log_ratio - log_ratio.mean()), member, levels)

    added = case & ~member
    measured = described | (added & ~_among(rng, added, n["other_cases_unmeasured"]))
    cohort.loc[~measured, ACIDS] = np.nan
    first = {"id": np.arange(1, len(case) + 1), "days": days, "diabetes": case, "subcohort": member}
    return pd.DataFrame(first).astype(int).join(cohort)


def _among(rng: np.random.Generator, group: Bools, size: int) -> Bools:
    chosen = np.zeros(len(group), dtype=bool)
    chosen[group] = simple_sample(rng, int(group.sum()), size)
    return chosen


def _people(rng: np.random.Generator, n: int) -> pd.DataFrame:
    age, female, build = rng.uniform(40, 79, n), rng.random(n) < 0.55, rng.normal(size=n)
    waist = 95 - 13 * female + 0.15 * (age - 60) + 8.5 * build + 5 * rng.normal(size=n)
    idleness = 0.03 * (age - 60) + 0.15 * build + rng.normal(size=n)
    people = pd.DataFrame(
        {
            "age": age.round(1),
            "sex": pd.Categorical.from_codes(female.astype(int), ["Male", "Female"]),
            "waist": waist.round(1),
            "bmi": (26 * np.exp(0.13 * build + 0.04 * rng.normal(size=n))).round(1),
            "activity": pd.Categorical.from_codes(
                np.digitize(idleness, [-0.9, -0.2, 0.6]), ACTIVITY
            ),
        }
    )
    for food, grams in zip(DIET, (110, 220, 35, 100, 400), strict=True):
        people[food] = rng.gamma(3, grams / 3, n).round().astype(int)
    return people


def _fatty_acids(rng: np.random.Generator, people: pd.DataFrame, described: Bools) -> Floats:
    """Percentages to two decimals, tuned so that the described people have Table 4's moments."""
    n, q = len(people), len(ACIDS)
    sources = pd.concat([people[SCALED], np.log1p(people[DIET])], axis=1)
    sources = (sources - sources.mean()) / sources.std()
    sources[["odd", "even", "long"]] = rng.normal(size=(n, 3))
    loadings = pd.DataFrame(_LOADINGS, index=sources.columns).fillna(0.0)[ACIDS].to_numpy()
    own = np.sqrt(1 - (loadings**2).sum(axis=0))
    standard = sources.to_numpy() @ loadings + own * rng.normal(size=(n, q))

    def rare(count: int) -> Bools:
        others = ~described & (rng.random(n) < count / described.sum())
        return np.asarray(_among(rng, described, count) | others)

    zero = np.column_stack([rare(_ZEROS.get(acid, 0)) for acid in ACIDS])
    high = np.outer(rare(_HIGH), np.isin(ACIDS, ["c22", "c24"]))

    acids = Acids(np.array([np.ones((n, q)), standard, high]), zero)
    target = table4()[["raw_mean", "raw_sd", "alr_mean", "alr_sd"]].to_numpy()
    guess = np.concatenate([target[:, 2], target[:, 1] / target[:, 0], np.ones(q)])
    tuned = tune(Acids(acids.features.compress(described, axis=1), zero[described]), target, guess)
    # Rounding keeps the optimiser's last digits, which differ between machines, out of the file.
    decimals = np.repeat([4, 4, 2], q)
    return acids.percentages(np.round(tuned * 10.0**decimals) / 10.0**decimals).round(2)


def _follow_up(
    rng: np.random.Generator, ratio: Floats, member: Bools, levels: Bools
) -> tuple[Floats, Bools]:
    """Recruitment in 1993-1997, follow-up to the end of 2007, and a hazard that rises with time.

    The baseline hazard is set so that the count of cases is exact, and the subcohort's times are
    drawn again until it has its own count. Its measured people, marked by level in ``levels``,
    must also have a case at every level, or the resampling experiment would have no finite truth.
    """
    n = counts()
    cases, end = n["subcohort_cases"] + n["other_cases"], rng.integers(3652, 5478, len(ratio))
    exponential = rng.exponential(size=len(ratio))
    while True:
        onset = (exponential / ratio) ** (1 / 1.5)
        days = onset / np.sort(onset / end)[cases - 1 : cases + 1].mean()
        case = days < end
        if case[member].sum() == n["subcohort_cases"] and levels[case].any(axis=0).all():
            return np.ceil(np.minimum(days, end)), case
        exponential[member] = rng.exponential(size=member.sum())
