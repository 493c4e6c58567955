"""The thesis's block analyses of variance, of infarctions by month and by season."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from riskset._book.studies.tromso import planted

FIRST_YEAR, LAST_YEAR = 1963, 2013
SEASON_ORDER = ("winter", "spring", "summer", "autumn")


def per_30_days(cohort: pd.DataFrame, by: str) -> pd.DataFrame:
    """Table 2.7: infarctions per 30 days, with a row for each month or season, and years across."""
    days = pd.date_range(f"{FIRST_YEAR}-01-01", f"{LAST_YEAR}-12-31")
    daily = cohort["infarction"].dt.normalize().value_counts().reindex(days, fill_value=0)
    part = days.month if by == "month" else pd.Categorical(planted.season_of(days), SEASON_ORDER)
    table = 30 * daily.groupby([part, days.year], observed=True).mean().unstack()
    return table.rename_axis(index=by, columns="year")


def block_anova(table: pd.DataFrame) -> pd.DataFrame:
    """The analysis of variance of a table with treatments down and blocks across."""
    y = table.to_numpy() - table.to_numpy().mean()
    rows, columns = y.mean(axis=1, keepdims=True), y.mean(axis=0, keepdims=True)
    squares = [
        (np.broadcast_to(p, y.shape) ** 2).sum() for p in (rows, columns, y - rows - columns)
    ]
    df = [len(y) - 1, y.shape[1] - 1, (len(y) - 1) * (y.shape[1] - 1)]
    sources = pd.Index([table.index.name, "year", "error"], name="source")
    return f_test(pd.DataFrame({"squares": squares, "df": df}, sources))


def f_test(anova: pd.DataFrame) -> pd.DataFrame:
    """Complete a table from its ``squares`` and ``df``. F is the first row over the last."""
    mean_square = anova["squares"] / anova["df"]
    f = mean_square.iloc[:1] / mean_square.iloc[-1]
    p = pd.Series(stats.f.sf(f, *anova["df"].iloc[[0, -1]]), f.index)
    return anova[["squares", "df"]].assign(mean_square=mean_square, f=f, p=p)


def tukey_p(difference: pd.Series, anova: pd.DataFrame) -> pd.Series:
    """Tukey's adjusted p-values for differences between the treatments' means."""
    treatments, blocks = anova["df"].iloc[:2] + 1
    q = difference.abs() / np.sqrt(anova.loc["error", "mean_square"] / blocks)
    return pd.Series(stats.studentized_range.sf(q, treatments, anova.loc["error", "df"]), q.index)


def tukey(table: pd.DataFrame) -> pd.DataFrame:
    """Table 2.10: every pair's difference, with its standard error and adjusted p-value."""
    anova = block_anova(table)
    pairs = _differences(table, anova)
    return pairs.assign(p=tukey_p(pairs["difference"], anova))


def _differences(table: pd.DataFrame, anova: pd.DataFrame) -> pd.DataFrame:
    means = table.mean(axis=1)
    pairs = pd.MultiIndex.from_tuples(combinations(table.index, 2), names=["first", "second"])
    difference = pd.Series([means[a] - means[b] for a, b in pairs], pairs)
    se = np.sqrt(2 * anova.loc["error", "mean_square"] / table.shape[1])
    return pd.DataFrame({"difference": difference, "se": se})


def against_planted(cohort: pd.DataFrame) -> pd.DataFrame:
    """Table 2.10's differences in a stand-in, each with its own 95% interval and its ``truth``.

    What is planted is a ratio to the year's mean, so the truth scales with the cohort's own rate.
    """
    table = per_30_days(cohort, "season")
    anova = block_anova(table)
    pairs = _differences(table, anova)
    reach = stats.t.ppf(0.975, anova.loc["error", "df"]) * pairs["se"]
    daily = planted.seasonal_ratios()
    ratios = daily.groupby(level=0).first()
    mean_rate = table.mean(axis=1)[daily.index].mean()
    return pd.DataFrame(
        {
            "estimate": pairs["difference"],
            "se": pairs["se"],
            "lower": pairs["difference"] - reach,
            "upper": pairs["difference"] + reach,
            "truth": [mean_rate * (ratios[a] - ratios[b]) for a, b in pairs.index],
        }
    )


def two_proportions(cases: pd.Series, people: pd.Series) -> float:
    """(2.2): the Z statistic for men's proportion minus women's."""
    share, pooled = cases / people, cases.sum() / people.sum()
    se = np.sqrt(pooled * (1 - pooled) * (1 / people).sum())
    return float((share["male"] - share["female"]) / se)
