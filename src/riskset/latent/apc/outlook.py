"""What an age-period-cohort fit says of later periods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from riskset.data.errors import DataError, check_choice, check_count, warn
from riskset.latent.apc import forecasts
from riskset.latent.apc.back_tests import back_tests
from riskset.latent.apc.measures import RegistryMeasures
from riskset.latent.apc.projection import Projection
from riskset.latent.apc.trend_choice import TRENDS, TrendChoice, choose_trends


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Outlook(RegistryMeasures):
    """The part of `APCResult` that projects its rates, and tests those projections."""

    _refit: Callable[..., "Outlook"]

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
            return forecasts.project_rows(projection, future, self._columns, level)
        return forecasts.project_grid(projection, future, level, self._columns["exposure"] is None)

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
        return forecasts.standardise(projection, standard, future, level)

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
        if periods > len(knots) - 3:
            raise DataError(
                f"A projection needs 3 periods to fit, so at most {max(len(knots) - 3, 0)} of "
                f"these {len(knots)} can be held out."
            )
        earlier = self._refit(cells.before(knots[-periods]))
        if len(earlier._layout.cells.groups) < len(cells.groups):
            raise DataError("A group has no cells before the held-out periods. Hold out fewer.")
        projection = earlier._projection(seed, trend)
        return forecasts.held_out(projection, cells, knots[-periods], by_age, level)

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
        forecasts.require_periods(cells)
        cases = self._posterior.top.completed
        tests = back_tests(
            cells, cases, lambda table: self._refit(table, by_inla=True)._projection(0)
        )
        return choose_trends(cells.scales["period"].knots, tests)
