"""What an age-period-cohort fit says of later periods: rates, counts and standardised rates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.bands import read_bands, states_end
from riskset.data.errors import DataError, check_choice, check_count, check_level, listing, warn
from riskset.data.table import Table
from riskset.latent.predictive import draw_counts
from riskset.rates.apc.back_tests import TRENDS, TrendChoice, back_tests, choose_trends
from riskset.rates.apc.cells import Cells, band_starts
from riskset.rates.apc.direct_standardisation import matched_ages, read_standard
from riskset.rates.apc.drift import RegistryMeasures
from riskset.rates.apc.projection import (
    DRAWS,
    LEAST_PERIODS,
    Projection,
    TrendProjection,
    require_room_for,
)
from riskset.rates.tables.grid import whole_if_possible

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
        "period": whole_if_possible(periods)[p],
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
    places = [columns[name] for name in ("age", "period", "group")]
    table = Table.of(rows, [*places, columns["exposure"] if exposed else None])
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
    time = np.ones(len(eta))
    if exposed:
        time = table.numbers(table.column(columns["exposure"]), columns["exposure"])
        table.refuse(
            ~np.isfinite(time) | (time < 0), "The exposure is negative or infinite", "Correct it."
        )
    if exposed or columns["exposure"] is None:
        result = result.join(_counts(_draw_counts(projection, eta, time), level))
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
    kept = (periods.starts >= first) & (cells.exposure > 0)
    g, a, p = cells.group[kept], ages.index[kept], periods.index[kept]
    eta = projection.log_rates(g, ages.knots[a], periods.knots[p], noise=True)
    counts = _draw_counts(projection, eta, cells.exposure[kept])
    places, row = np.unique(np.column_stack([g, a * by_age, p]), axis=0, return_inverse=True)
    least, most = (bound[kept] for bound in cells.counts.bounds)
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
    names = pd.Series([*past.labels, *whole_if_possible(ahead).tolist()]).to_numpy()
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
    np.add.at(cases, (cells.group, ages.index), cells.counts.bounds[0])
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


def _without_lone_group(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="group") if table["group"].isna().all() else table


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Forecasts(RegistryMeasures):
    """The part of `APCResult` that projects its rates, and tests those projections."""

    _refit: Callable[..., "Forecasts"]

    def project(
        self, future: Any, level: float = 0.95, *, trend: str = "walk", seed: int = 0
    ) -> pd.DataFrame:
        """Predict later periods, by carrying on the effects of period and cohort.

        The intervals allow for turns like those already seen, and not for a new kind of change.

        Parameters
        ----------
        future
            A number of further periods. Or a table of future cells, with the fit's columns for
            age, period and group, and if you want counts, for exposure. `rate_table` makes one
            from a forecast of the population. Its bands must be as wide as the fit's.
        trend
            ``"walk"`` lets the model's random walks run on. One of second order goes on in its last
            direction, and its intervals widen fast. ``"auto"`` follows the trend of `choose_trend`,
            and is the better choice for a registry's table. ``"constant"`` keeps the last fitted
            rates, with intervals found as for ``"auto"``. Those two add a column that names the
            ``trend``, and the table's ``attrs["trend"]`` explains it in words.

        Returns
        -------
        pandas.DataFrame
            The predicted log rate of each cell, with its overdispersion. An exposure adds the
            median count ``cases``, and its predictive limits ``cases_lower`` and ``cases_upper``.
            So does a fit to counts that had no exposure.

        Warns
        -----
        DataWarning
            If the walks' 95% interval for the change in the typical rate spans more than a factor
            of four, or if another trend cannot be back-tested.
        """
        projection = self._projection(seed, trend)
        if hasattr(future, "columns"):
            return project_rows(projection, future, self._columns, level)
        return project_grid(projection, future, level, self._columns["exposure"] is None)

    def choose_trend(self) -> TrendChoice:
        """Find the trend that would best have predicted this table's own later periods.

        The model is fitted again by INLA without the last sixth, third and half of the periods.
        Each candidate measures the slope over a longer or shorter past, and lets it fade more or
        less quickly; one keeps the rates constant. The winner's errors, with a prior, set the
        width of its intervals. All groups share the choice, which is made once and kept.

        A back-test needs four periods. With three, the trend is the whole table's slope, gently
        damped, and there is a warning.
        """
        return self._chosen("auto")

    def standardised(
        self,
        standard: Any,
        level: float = 0.95,
        *,
        future: int = 0,
        trend: str = "walk",
        seed: int = 0,
    ) -> pd.DataFrame:
        """The age-standardised smooth rate of each group in each period.

        The model supplies the rate of any cell that the table lacks.

        Parameters
        ----------
        standard
            ``"segi"``, ``"who"``, ``"europe1976"``, ``"europe2013"`` or ``"us2000"``, which
            `riskset.datasets.standard_population` regroups to the fit's ages. Or a mapping from the
            fit's age bands, or a run of them, to their sizes in a standard population.
        future
            How many further periods to project. Each is labelled by its start.
        trend
            As in `project`.

        Returns
        -------
        pandas.DataFrame
            ``period``, whether it is ``projected``, and the ``rate`` for one unit of exposure, with
            ``lower`` and ``upper``. These are not logarithms.
        """
        if self._columns["exposure"] is None:
            raise DataError(
                "This fit is to counts with no exposure, so it has no rates to standardise. Fit "
                "it with the person-years, or use project() for its counts."
            )
        check_choice("trend", trend, TRENDS)
        check_count("future", future, 0)
        projection = self._projection(seed, trend if future else "walk")
        return standardise(projection, standard, future, level)

    def back_test(
        self,
        periods: int,
        level: float = 0.95,
        *,
        by_age: bool = False,
        trend: str = "walk",
        seed: int = 0,
    ) -> pd.DataFrame:
        """Fit the same model without the last periods, and predict their counts.

        Parameters
        ----------
        trend
            As in `project`. It is chosen from the earlier periods alone.

        Returns
        -------
        pandas.DataFrame
            For each group and held-out period, and each age if ``by_age``: the ``observed`` count,
            the predicted ``cases`` with ``cases_lower`` and ``cases_upper``, and ``covered``.
            A count that is partly suppressed is blank, and lies from ``observed_lower`` to
            ``observed_upper``. It is covered if the two intervals meet.
        """
        cells = self._layout.cells
        knots = cells.scales["period"].knots
        check_count("periods", periods, 1)
        check_choice("trend", trend, TRENDS)
        if periods > (most := len(knots) - LEAST_PERIODS):
            raise DataError(
                f"A projection needs 3 periods to fit, so at most {max(most, 0)} of "
                f"these {len(knots)} can be held out."
            )
        earlier = self._refit(cells.before(knots[-periods]))
        if len(earlier._layout.cells.groups) < len(cells.groups):
            raise DataError("A group has no cells before the held-out periods. Hold out fewer.")
        projection = earlier._projection(seed, trend)
        return held_out(projection, cells, knots[-periods], by_age, level)

    def _projection(self, seed: int, trend: str = "walk") -> Projection:
        check_count("seed", seed, 0)
        check_choice("trend", trend, TRENDS)
        walks = Projection(self._layout, self._posterior, seed)
        return walks if trend == "walk" else self._chosen(trend)._follow(walks)

    def _chosen(self, trend: str) -> TrendChoice:
        choice = self._trend_choices[trend]
        if not choice.held_out:
            warn(f"{choice.explanation} Add earlier periods, or use narrower ones, if you can.")
        return choice

    @cached_property
    def _trend_choices(self) -> dict[str, TrendChoice]:
        cells = self._layout.cells
        require_periods(cells)
        cases = self._posterior.top.completed
        tests = back_tests(
            cells, cases, lambda table: self._refit(table, by_inla=True)._projection(0)
        )
        return choose_trends(cells.scales["period"].knots, tests)
