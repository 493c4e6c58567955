"""The tables of projected rates, predicted counts and standardised rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_count, check_level, listing, warn
from riskset.data.rates.bands import read_bands, states_end
from riskset.data.table import Table
from riskset.latent.apc.cells import Cells, band_starts
from riskset.latent.apc.projection import DRAWS, LEAST_PERIODS, Projection, require_room_for
from riskset.latent.apc.standard import matched_ages, read_standard
from riskset.latent.apc.trends import TrendProjection
from riskset.latent.predictive import draw_counts

_USELESS = 4  # upper limit over lower: wide enough to hold both a halving and a doubling


def require_periods(cells: Cells) -> None:
    """Refuse a table that is too short to project."""
    count = len(cells.scales["period"].knots)
    if count < LEAST_PERIODS:
        raise DataError(
            f"A projection needs at least {LEAST_PERIODS} periods, and the table has {count}."
        )


def future_periods(cells: Cells, count: int) -> Floats:
    """The starts of further periods, each as wide as the table's usual step."""
    knots = cells.scales["period"].knots
    require_periods(cells)
    require_room_for(float(count) * len(cells.groups) * len(cells.scales["age"].knots), DRAWS)
    return np.asarray(np.round(knots[-1] + _usual_step(cells) * np.arange(1, count + 1), 8))


def _usual_step(cells: Cells) -> float:
    return float(np.quantile(np.diff(cells.scales["period"].knots), 0.5, method="lower"))


def project_grid(projection: Projection, count: int, level: float, of_counts: bool) -> pd.DataFrame:
    """The log rate of each group and age in further periods, and the count in a model of counts."""
    check_count("future", count, 1)
    cells = projection.layout.cells
    ages, periods = cells.scales["age"], future_periods(cells, count)
    g, a, p = np.indices((len(cells.groups), len(ages.knots), count)).reshape(3, -1)
    labels = {
        "group": np.array(cells.groups)[g],
        "age": np.array(ages.labels)[a],
        "period": _whole(periods)[p],
    }
    eta = projection.log_rates(g, ages.knots[a], periods[p], noise=True)
    table = pd.DataFrame(labels).join(_describe(eta, level))
    if of_counts:
        table = table.join(_counts(_draw_counts(projection, eta, np.ones(len(g))), level))
    return _accounted_for(_without_lone_group(table), projection, periods)


def project_rows(
    projection: Projection, rows: Any, columns: Mapping[str, Any], level: float
) -> pd.DataFrame:
    """The log rate of each row of a user's table, and its count if it has an exposure."""
    exposed = columns["exposure"] in list(getattr(rows, "columns", ()))
    names = [
        columns["age"],
        columns["period"],
        columns["group"],
        columns["exposure"] if exposed else None,
    ]
    table = Table.of(rows, names)
    for name in table.frame:
        table.refuse(table.frame[name].isna().to_numpy(), f"{name!r} is missing", "Fill it in.")
    cells = projection.layout.cells
    age = matched_ages(table, columns["age"], cells)
    period = band_starts(table, columns["period"])[0]
    table.refuse(
        ~np.isin(age, cells.scales["age"].knots), "The age is not in the fit", "Remove it."
    )
    table.refuse(
        period <= cells.scales["period"].knots[-1],
        "The period is not after those of the fit",
        "Their rates are in fitted().",
    )
    _refuse_other_widths(table, columns["period"], cells, exposed)
    group = np.zeros(len(table), dtype=np.intp)
    if columns["group"] is not None:
        group = pd.Index(cells.groups).get_indexer(table.column(columns["group"]))
        table.refuse(group < 0, "The group is not in the fit", f"It has {listing(cells.groups)}.")
    eta = projection.log_rates(group, age, period, noise=True)
    result = _describe(eta, level)
    if exposed:
        time = table.numbers(table.column(columns["exposure"]), columns["exposure"])
        table.refuse(
            ~np.isfinite(time) | (time < 0), "The exposure is negative or infinite", "Correct it."
        )
        result = result.join(_counts(_draw_counts(projection, eta, time), level))
    elif columns["exposure"] is None:
        result = result.join(_counts(_draw_counts(projection, eta, np.ones(len(eta))), level))
    return _accounted_for(result.set_axis(table.index), projection, period)


def _refuse_other_widths(table: Table, name: str, cells: Cells, exposed: bool) -> None:
    """A projected rate is that of a period as long as the fit's, which starts with the row's."""
    fitted = cells.scales["period"].labels
    if len(fitted) < 2:
        return
    own = read_bands(fitted)
    widths = {own[label].width for label in fitted if states_end(label)}
    usual = {round(_usual_step(cells), 8), *widths}
    bands = read_bands(table.column(name).astype(object).unique())
    other = [
        label for label, band in bands.items() if states_end(label) and band.width not in usual
    ]
    # Person-years for single years, beside a fit to five, show only by how close they stand.
    steps = np.diff(np.unique([band.start for band in bands.values()]))
    if other or (exposed and len(steps) and np.median(steps) <= min(usual) / 2):
        raise DataError(
            f"The fit's periods are {_usual_step(cells):g} long, and {listing(other or bands)} in "
            f"{name!r} are not, so their rates would be those of other times. Give periods like "
            "the fit's, as rs.rate_table(population=table, periods=...) makes them."
        )


def held_out(
    projection: Projection, cells: Cells, first: float, by_age: bool, level: float
) -> pd.DataFrame:
    """The observed and predicted counts of the periods from ``first`` on."""
    ages, periods = cells.scales["age"], cells.scales["period"]
    kept = (periods.knots[periods.index] >= first) & (cells.exposure > 0)
    g, a, p = cells.group[kept], ages.index[kept], periods.index[kept]
    eta = projection.log_rates(g, ages.knots[a], periods.knots[p], noise=True)
    counts = _draw_counts(projection, eta, cells.exposure[kept])
    places, row = np.unique(np.column_stack([g, a * by_age, p]), axis=0, return_inverse=True)
    least, most = (bound[kept] for bound in cells.bounds)
    totals = pd.DataFrame(np.column_stack([least, most, counts])).groupby(row.ravel()).sum()
    labels = [cells.groups, ages.labels, periods.labels]
    named = zip(("group", "age", "period"), labels, places.T, strict=True)
    table = pd.DataFrame({name: np.array(v)[i] for name, v, i in named if by_age or name != "age"})
    if (is_known := totals[0] == totals[1]).all():
        table["observed"] = totals[0].astype(int)
    else:
        table["observed"] = totals[0].where(is_known)
        table["observed_lower"], table["observed_upper"] = totals[0], totals[1]
    table = table.join(_counts(totals.to_numpy()[:, 2:], level))
    covered = (table["cases_lower"] <= totals[1]) & (totals[0] <= table["cases_upper"])
    table = _without_lone_group(table.assign(covered=covered))
    return _accounted_for(table, projection, periods.knots[p])


def standardise(projection: Projection, standard: Any, future: int, level: float) -> pd.DataFrame:
    """Each group's smooth rates, averaged over a standard population, in every period."""
    cells = projection.layout.cells
    ages, past = cells.scales["age"], cells.scales["period"]
    which, weight = read_standard(standard, cells)
    ahead = future_periods(cells, future) if future else np.zeros(0)
    periods = np.append(past.knots, ahead)
    g, p, a = np.indices((len(cells.groups), len(periods), len(which))).reshape(3, -1)
    eta = projection.log_rates(g, ages.knots[which][a], periods[p], noise=False)
    rates = weight @ np.exp(eta, out=eta).reshape(-1, len(which), eta.shape[1])
    g, p = g[a == 0], p[a == 0]
    names = pd.Series([*past.labels, *_whole(ahead).tolist()]).to_numpy()
    labels = {
        "group": np.array(cells.groups)[g],
        "period": names[p],
        "projected": p >= len(past.knots),
    }
    table = np.exp(_describe(np.log(rates), level).drop(columns="se"))
    table = pd.DataFrame(labels).join(table.rename(columns={"estimate": "rate"}))
    return _accounted_for(_without_lone_group(table), projection, ahead)


def _accounted_for(table: pd.DataFrame, projection: Projection, periods: Floats) -> pd.DataFrame:
    """Say which trend was followed to these periods, or warn if the walks said nothing of them."""
    if isinstance(projection, TrendProjection):
        table = table.assign(trend=str(projection.trend))
        table.attrs["trend"] = projection.explanation
    elif len(periods):
        _warn_if_useless(projection, np.unique(periods))
    return table


def _warn_if_useless(projection: Projection, periods: Floats) -> None:
    """Judge the change in each group's log rate, averaged over the ages of its cases.

    Neither sparse cells nor an uncertain present rate can then bring a warning.
    """
    cells = projection.layout.cells
    ages, last = cells.scales["age"], cells.scales["period"].knots[-1]
    shape = (len(cells.groups), len(ages.knots))
    g, a, p = np.indices((*shape, 2)).reshape(3, -1)
    on_the_way = np.zeros(len(periods), dtype=int)  # so that the walks take the table's own steps
    eta = projection.log_rates(
        np.append(g, on_the_way),
        ages.knots[np.append(a, on_the_way)],
        np.append(np.array([last, periods[-1]])[p], periods),
        noise=False,
    )[: len(g)]
    cases = np.zeros(shape)
    np.add.at(cases, (cells.group, ages.index), cells.bounds[0])
    shares = cases / cases.sum(axis=1, keepdims=True)
    change = np.einsum("ga,gad->gd", shares, (eta[1::2] - eta[::2]).reshape(*shape, -1))
    limits = np.quantile(change, [0.025, 0.975], axis=1).T
    lower, upper = np.exp(np.clip(max(limits, key=np.ptp), -300, 300))
    if upper > _USELESS * lower:
        warn(
            f"This projection's intervals are too wide to be of use: by {periods[-1]:g}, the "
            f"typical rate is anywhere from {lower:.2g} to {upper:.3g} times its last fitted "
            'value. The walks keep bending as they go. Try trend="auto", or look less far ahead.'
        )


def _draw_counts(projection: Projection, eta: Floats, exposure: Floats) -> Floats:
    expected = exposure[:, None] * np.exp(np.minimum(eta, 300))
    return draw_counts(expected, projection.rng).astype(float)


def _describe(draws: Floats, level: float) -> pd.DataFrame:
    check_level(level)
    lower, upper = _quantiles(draws, [(1 - level) / 2, (1 + level) / 2], "linear")
    columns = {"estimate": draws.mean(axis=1), "se": draws.std(axis=1)}
    return pd.DataFrame({**columns, "lower": lower, "upper": upper})


def _counts(draws: Floats, level: float) -> pd.DataFrame:
    """The median, since the mean of a long projection is ruled by its wildest draws."""
    check_level(level)
    ends = _quantiles(draws, [0.5, (1 - level) / 2, (1 + level) / 2], "inverted_cdf")
    return pd.DataFrame(ends.T.astype(np.int64), columns=["cases", "cases_lower", "cases_upper"])


def _quantiles(draws: Floats, chances: list[float], method: Any) -> Floats:
    """NumPy's quantiles of each row. Sorting the rows is several times as quick as its search."""
    ordered, places = np.sort(draws), np.quantile(np.arange(draws.shape[1]), chances, method=method)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    return np.asarray((below + places % 1 * (above - below)).T)


def _whole(periods: Floats) -> Any:
    return periods.astype(int) if (periods % 1 == 0).all() else periods


def _without_lone_group(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="group") if table["group"].isna().all() else table
