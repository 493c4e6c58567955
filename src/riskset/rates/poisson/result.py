"""A fitted Poisson regression, and its rates for new rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.table import Table
from riskset.formula.new_people import ColumnType, People
from riskset.latent.coefficients import AdditivePredictor
from riskset.latent.marginals import Marginals
from riskset.latent.model import NOISE, Effect, LatentModel
from riskset.latent.model_matrix import Block, ModelMatrix
from riskset.latent.predictive import CellCounts, FittedData
from riskset.latent.random_walks import variance_beyond
from riskset.latent.results import LatentRegression, transformed
from riskset.latent.terms import Covariates, Smooth

_SKEWED_UP_TO = 10_000  # rows of a fit, since every row's skewness takes a pass over them all
_ENOUGH_EXPECTED = 1.0  # for a row's Pearson residual to say something of the dispersion
_MOST_DISPERSION, _LEVEL = 1.5, 1e-3


@dataclass(frozen=True)
class NewRows:
    """Rows whose log rate is ``design.times(x)``, plus independent normals for what is unseen.

    Attributes
    ----------
    unseen
        Hyperparameter × row: the variance of those normals, when that sd is 1.
    extrapolated
        The rows that have a new level, or lie beyond the end of a walk.
    """

    people: People
    design: ModelMatrix
    unseen: Floats
    extrapolated: Bools

    @classmethod
    def of(cls, at: Any, covariates: Covariates, model: LatentModel) -> Self:
        """Read a mapping or a table."""
        people = _read(at, covariates)
        x = (people.x - covariates.centre) / covariates.scale
        blocks = [Block(np.arange(len(x)), np.column_stack([np.ones(len(x)), x]))]
        variances, extrapolated = {f"sd of {NOISE}": np.ones(len(x))}, np.zeros(len(x), dtype=bool)
        for name, smooth in covariates.smooths.items():
            effect = model.effects[name]
            block, variance = (_walk if smooth.order else _levels)(smooth, effect, people.table)
            blocks.append(block)
            variances[f"sd of {name}"] = effect.step**2 * variance
            extrapolated |= variance > 0
        unseen = np.array([variances[h.name] for h in model.hyperparameters]).reshape(-1, len(x))
        return cls(people, ModelMatrix(blocks), unseen, extrapolated)


def _read(at: Any, covariates: Covariates) -> People:
    """Let a column that is only a random effect have levels that the fit did not."""
    coding = covariates.coding
    fixed = {name for factor in coding.terms.factors.values() for name in factor.columns}
    types = dict(coding.types)
    for name, smooth in covariates.smooths.items():
        if smooth.order == 0 and name in types and name not in fixed:
            if isinstance(dtype := types[name].dtype, pd.CategoricalDtype):
                types[name] = ColumnType.of(dtype.categories.to_series())
            types[name] = replace(types[name], words=frozenset())
    return coding.people(at, types=types)


def _levels(smooth: Smooth, effect: Effect, table: Table) -> tuple[Block, Floats]:
    """A new level has mean 0. If the fitted ones sum to zero, their own mean is uncertain too."""
    values, count = smooth.expression.evaluate(table), len(smooth.labels)
    table.refuse(values.isna().to_numpy(), f"{effect.name!r} is undefined", "Give each a level.")
    place = pd.Index(smooth.labels).get_indexer(pd.Index(values))
    if new := [label for label in values[place < 0].unique() if isinstance(label, str)]:
        warn(f"Nobody in the fit had {listing(new)} for {effect.name!r}, so it is a new level.")
    basis = np.vstack([effect.basis, np.zeros(effect.size)])
    variance = 1.0 if effect.free else 1 + 1 / count
    return Block(np.where(place < 0, count, place), basis), variance * (place < 0)


def _walk(smooth: Smooth, effect: Effect, table: Table) -> tuple[Block, Floats]:
    """Interpolate between knots. Beyond the data, carry on level or straight, with new steps."""
    numbers = table.numbers(smooth.expression.evaluate(table), effect.name)
    table.refuse(~np.isfinite(numbers), f"{effect.name!r} is infinite or undefined", "Correct it.")
    places, index = np.unique(numbers, return_inverse=True)
    beyond = np.abs(places - np.clip(places, *smooth.span))
    variance = variance_beyond(effect.knots, beyond, effect.order)
    return Block(index, smooth.interpolated(places, effect.basis)), variance[index]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PoissonResult(LatentRegression):
    """A fitted Poisson regression, as `poisson` returns it.

    Its summary holds the ``intercept``, which is the log rate where every linear term and every
    effect is 0, and the log rate ratios of the linear terms.

    Attributes
    ----------
    formula : str
        The model.
    exposure : str or None
        The column of exposures.
    rows : int
        The number of rows used, which leaves out those with no exposure.
    cases : int
        Their total count, without those that are suppressed.
    engine : str
        ``"inla"`` or ``"pymc"``.
    """

    exposure: str | None
    rows: int
    cases: int
    _index: pd.Index
    _places: Ints
    _time: Floats

    _RATIO = "rate ratio"

    def fitted(self, level: float = 0.95, *, interval: str = "equal-tailed") -> pd.DataFrame:
        """The rate of each row that was fitted, with its own overdispersion term if it has one.

        Returns
        -------
        pandas.DataFrame
            With the data's own index. ``estimate``, ``se``, ``lower`` and ``upper`` are for the log
            rate, any offset included. ``rate``, ``rate_lower`` and ``rate_upper`` are their
            exponentials, and are standardised ratios if the exposure is an expected count.
            ``cases`` is the rate times the exposure. With INLA and over 10,000 rows, the intervals
            here and in `predict` ignore the skewness of the log rate, which matters only if it
            rests on very few cases.
        """
        marginals = self._posterior.of_cells(True, self.rows <= _SKEWED_UP_TO)
        offset = np.log(self._posterior.model.exposure / self._time)
        offset += self._posterior.blanks(self._posterior.model.design)
        table = _rates(marginals, offset, level, interval).set_axis(self._index)
        return table.assign(cases=table["rate"] * self._time)

    def predict(
        self, at: Any, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """The rates of new rows.

        A level that the fit did not have is a new draw from its effect's distribution. Beyond the
        data a walk carries on, level if of the first order and straight if of the second, and its
        interval widens. With overdispersion, each new row has a new term of its own.

        Parameters
        ----------
        at
            A value for each covariate, such as ``{"age": 60, "sex": "F"}``, or a table of rows.

        Returns
        -------
        pandas.DataFrame
            As for `fitted`, and ``extrapolated``, which marks new levels and places beyond a walk.
            ``cases`` is given if ``at`` is a table with the exposure's column. The intervals are
            for the rate, and leave out the Poisson variation of a count.
        """
        model = self._posterior.model
        new = NewRows.of(at, self._covariates, model)
        marginals = self._posterior.of_design(new.design, new.unseen, self.rows <= _SKEWED_UP_TO)
        offset = model.crude + new.people.offset + self._posterior.blanks(new.design)
        table = _rates(marginals, offset, level, interval)
        if self.exposure is not None and self.exposure in list(getattr(at, "columns", [])):
            given = Table.of(at, [self.exposure])
            time = given.numbers(given.column(self.exposure), self.exposure)
            given.refuse(time < 0, f"The exposure {self.exposure!r} is negative", "Correct it.")
            table["cases"] = table["rate"] * time
        return table.assign(extrapolated=new.extrapolated).set_axis(new.people.table.labels)

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw each random walk with its interval, or if there is none, the linear terms' ratios.

        Parameters
        ----------
        level
            The level of the intervals.
        ax
            Matplotlib axes, one for each panel; by default a new figure's.
        """
        from riskset.plots.curves import panels

        if curves := self._curves(level):
            return panels(curves, "Log rate ratio", ax)
        if not self._covariates.names:
            raise DataError("The model has no walk or linear term to draw. See effect and fitted.")
        return super().plot(level=level, ax=ax)

    def _effects(self, level: float) -> pd.DataFrame:
        return self.summary(level).iloc[1:]

    @property
    def _predictor(self) -> AdditivePredictor:
        counts = self._time, self._posterior.model.cases
        return replace(super()._predictor, intercept=True, counts=counts)

    @property
    def _name(self) -> str:
        overdispersed = "" if self._posterior.model.noise is None else "; overdispersion"
        return self.formula.partition("~")[2].strip() + overdispersed

    def _warn_if_overdispersed(self) -> None:
        """Pearson's statistic at the mode, with no allowance for what was fitted, which is mild.

        A censored count has the mean of its squared residual, given its bounds.
        """
        model, expected = self._posterior.model, self._posterior.top.expected
        score, weight, _ = self._posterior.top.derivatives
        used = expected >= _ENOUGH_EXPECTED
        if model.noise is not None or model.cases.max() <= 1 or not used.any():
            return
        pearson = ((score**2 + (expected - weight))[used] / expected[used]).sum()
        dispersion = pearson / used.sum()
        if dispersion > _MOST_DISPERSION and special.chdtrc(used.sum(), pearson) < _LEVEL:
            warn(
                f"The counts' variance is {dispersion:.1f} times what this model allows, so its "
                "intervals are too narrow. Add the terms that it lacks, or overdispersion=True."
            )

    def _observations(self, seed: int) -> CellCounts:
        places, described = self._places.tolist(), {"exposure": self._time}
        return CellCounts(self._posterior, np.arange(self.rows), places, described, seed)

    def _fitted_data(self) -> FittedData:
        counts = np.column_stack(self._posterior.model.counts.bounds)
        return self._with_rows(counts, {self.exposure: self._time})

    def _heading(self) -> list[str]:
        size = f"{counted(self.rows, 'row')}, {self._posterior.model.counts}"
        exposure = ", no exposure" if self.exposure is None else f", exposure {self.exposure!r}"
        return ["Poisson regression", self.formula, size + exposure, *self._method_lines()]


def _rates(marginals: Marginals, offset: Floats, level: float, interval: str) -> pd.DataFrame:
    """A blank offset marks a row that has no estimate."""
    table = pd.DataFrame(marginals.columns(level, interval, offset))
    table["se"] += 0 * offset
    return transformed(table, "rate")
