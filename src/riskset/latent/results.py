"""What every latent Gaussian fit offers, whichever engine made it."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice, check_count, check_flag, listing, warn
from riskset.data.memory import require_memory
from riskset.inference.coefficients import summary_table
from riskset.inference.regression import Estimates, Regression
from riskset.inference.results import Result
from riskset.latent.coefficients import AdditivePredictor, Combinations, LatentCoefficients
from riskset.latent.model import LatentModel
from riskset.latent.posterior import JointDraws, Posterior
from riskset.latent.predictive import FittedData, Observations, Variables, prior_draws
from riskset.latent.random_walks import slope_weights
from riskset.latent.terms import Covariates
from riskset.mcmc.sampling import to_arviz

ENDS = {"estimate": "", "lower": "_lower", "upper": "_upper"}

_COPIES = 3  # of the coefficients, while they are drawn
_PRIOR_DRAWS = 500
_MOST_UNASKED = 125_000_000  # numbers, or 1 GB


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LatentResult(Estimates):
    """A posterior, and the terms of its summary.

    Attributes
    ----------
    _constant
        The part of the log likelihood that depends on the data alone.
    """

    engine: str
    _posterior: Posterior
    _terms: Combinations
    _constant: float

    @property
    def pymc_model(self) -> Any:
        """The ``pm.Model`` that was sampled, or ``None`` for INLA.

        Its variable ``state`` holds the coefficients and then the hyperparameters. The priors of
        the effects are potentials, so it serves for the posterior and not for prior simulation.
        """
        return self._posterior.pymc_model

    def summary(self, level: float = 0.95, *, interval: str = "equal-tailed") -> pd.DataFrame:
        """The posterior of each term.

        Parameters
        ----------
        level
            The probability inside the intervals.
        interval
            ``"equal-tailed"``, or ``"hpd"`` for the shortest interval. The tables of effects,
            rates and hyperparameters take these two arguments too.

        Returns
        -------
        pandas.DataFrame
            The mean ``estimate``, the sd ``se``, ``lower`` and ``upper`` on the log scale, and
            their exponentials ``ratio``, ``ratio_lower`` and ``ratio_upper``. PyMC adds ``ess``
            and ``r_hat``. A term that has no estimate, such as a level with no cases, is NaN.
        """
        coefficients = replace(self._distribution, interval=interval)
        return summary_table(coefficients.names, **coefficients.summary(coefficients.terms, level))

    def hyperparameters(
        self, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """The posterior of each sd and correlation, on its own scale.

        A scaled walk's sd is its typical distance from a constant (first order) or a line (second
        order). An unscaled walk's is that of its differences; see `riskset.priors.pc`.
        """
        columns = self._posterior.of_hyperparameters().columns(level, interval)
        index = pd.Index(self._hyperparameter_names, name="term")
        return pd.DataFrame(columns | self._posterior.diagnostics(None), index)

    def marginal(self, term: str) -> pd.DataFrame:
        """The posterior ``density`` along a grid of ``value``, for a term or a hyperparameter."""
        terms, others = self._terms.index.tolist(), self._hyperparameter_names
        check_choice("term", term, [*terms, *others])
        if term in terms:
            which, marginals = terms.index(term), self._posterior.of_combinations(self._terms.rows)
            offset = np.broadcast_to(self._terms.offset, len(terms))[which]
            if np.isnan(self._posterior.blanks(self._terms.rows)[which]):
                raise DataError(f"{term!r} has no estimate. Merge its level, or remove the term.")
        else:
            which, marginals, offset = others.index(term), self._posterior.of_hyperparameters(), 0
        ends = (marginals.quantile(np.full(len(marginals.mean), p))[which] for p in (5e-4, 0.9995))
        grid = np.linspace(next(ends), next(ends), 201)
        return pd.DataFrame({"value": grid + offset, "density": marginals.density(which, grid)})

    def criteria(self) -> pd.Series:
        """Measures for choosing among models of the same data.

        Returns
        -------
        pandas.Series
            ``dic`` and ``waic``, where lower is better, each with its effective number of
            parameters; and INLA's ``log_marginal_likelihood``, which is NaN for PyMC. The last
            charges a model heavily for each slope or fixed effect, because their priors are vague.
        """
        return self._criteria.copy()

    def to_arviz(self, *, draws: int = 4000, seed: int = 0, checks: bool | None = None) -> Any:
        """Joint draws for ArviZ, with what its ``loo``, ``compare`` and predictive checks need.

        ``posterior`` and ``prior`` hold the terms (``beta``), the hyperparameters and the effects.
        The other groups are ``observed_data``, ``constant_data``, ``log_likelihood``,
        ``posterior_predictive`` and ``prior_predictive``.

        Parameters
        ----------
        draws
            For INLA, whose draws are independent, and take the hyperparameters from the points of
            its integration. PyMC's draws are its chains. The prior gets at most 500.
        seed
            For INLA's draws, the prior's and the replicates.
        checks
            Whether to give the groups beyond the posterior. By default they are given unless they
            would take over 1 GB or not fit in memory, and then a `DataWarning` says so.

        Notes
        -----
        For `apc` and `poisson`, an observation is the ``cases`` of a cell that has some exposure.
        Its likelihood is integrated over its own overdispersion term, and each replicate draws that
        term afresh. So ``loo`` predicts a cell that it has not seen, with or without the term.
        A suppressed count has the likelihood of its bounds, which are in ``constant_data``. In
        ``observed_data`` it is one draw from its posterior, so that a check sees a whole table.
        INLA's draws are normal, and ignore the wall that such a bound makes. If ``loo`` reports a
        high Pareto k for those cells, compare by `criteria`, which allows for it.

        For `piecewise_cox`, an observation is the ``time`` at which a row ended, and its likelihood
        is the survival likelihood. Fits with other intervals, strata or covariates can be compared.
        A person with several rows is left out a row at a time. A replicated time is censored when
        its row was, give or take a billionth of the follow-up, which breaks ties for ``loo_pit``.
        A row that had its event is given a later censoring time from the reverse Kaplan-Meier
        curve, which ignores covariates; ``loo`` and ``loo_pit`` do not depend on that choice. The
        variable ``events`` has each interval's count, replicated as Poisson for the time at risk
        that was observed.

        ArviZ does not check that two fits saw the same observations, with the same follow-up.
        `compare_fits` does.

        Intercepts and slopes have vague priors, so most prior replicates are absurd, and an
        expected count is cut off at 10¹⁵. Judge the walks' priors by the effects in ``prior``.
        """
        check_count("draws", draws, 1)
        check_count("seed", seed, 0)
        if checks is not None:
            check_flag("checks", checks)
        model, count = self._posterior.model, self._posterior.count_of_draws(draws)
        quantities = {"beta": self._terms} | self._drawn()
        each = _COPIES * model.width + sum(len(q.index) for q in quantities.values())
        require_memory(count * each, f"{count:,} draws", "Ask for fewer draws.")

        def variables(joint: JointDraws) -> Variables:
            values = {name: joint.x @ q.rows.T + q.offset for name, q in quantities.items()}
            return values | {"hyperparameter": joint.hyperparameters.copy()}

        labels = {
            name: ("term" if name == "beta" else f"{name}_at", _flat(q.index))
            for name, q in quantities.items()
        }
        labels["hyperparameter"] = ("name", self._hyperparameter_names)
        joint = self._posterior.draws(draws, seed)
        posterior, data = variables(joint), self._observations(seed)
        for name, q in quantities.items():
            posterior[name] += self._posterior.blanks(q.rows)
        prior_count = min(draws, _PRIOR_DRAWS)
        if checks is False or not _room_for_checks((2 * count + prior_count) * data.size, checks):
            return to_arviz(posterior, labels, joint.diverging)

        rng = np.random.default_rng([seed, 1])  # not the stream of the posterior's draws
        prior = prior_draws(model, prior_count, rng)
        others = {
            "posterior_predictive": data.predictive(joint, rng),
            "log_likelihood": data.pointwise(joint),
            "prior": variables(prior),
            "prior_predictive": data.predictive(prior, rng),
            "observed_data": data.observed,
            "constant_data": data.constants,
        }
        return to_arviz(posterior, {**labels, **data.labels}, joint.diverging, others)

    @abstractmethod
    def _observations(self, seed: int) -> Observations:
        """The data, as `to_arviz` gives them."""

    @abstractmethod
    def _fitted_data(self) -> FittedData:
        """The data, as `compare_fits` needs them."""

    @abstractmethod
    def _drawn(self) -> dict[str, Combinations]:
        """What `to_arviz` gives besides the terms."""

    @property
    def _distribution(self) -> LatentCoefficients:
        return LatentCoefficients(self._terms.index.tolist(), self._terms, self._posterior)

    @cached_property
    def _criteria(self) -> pd.Series:
        return self._posterior.criteria(self._constant)

    @property
    def _hyperparameter_names(self) -> list[str]:
        return [h.name for h in self._posterior.model.hyperparameters]

    def _describe(self, quantities: Combinations, level: float, interval: str) -> pd.DataFrame:
        coefficients = replace(self._distribution, interval=interval)
        columns = coefficients.intervals(quantities.contrasts, level)
        return pd.DataFrame(columns, quantities.index.copy())

    def _method_lines(self) -> list[str]:
        return [self._posterior.description, *([] if self.converged else ["NOT CONVERGED"])]


def compare_fits(fits: Mapping[str, Any] | Iterable[Any]) -> pd.DataFrame:
    """Set the criteria of several `apc`, `poisson` or `piecewise_cox` fits side by side.

    Parameters
    ----------
    fits
        Fits to the same observations: a mapping from a name to each, or a list.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, with its ``criteria()`` and ``dic_above_best``. A difference of less
        than about 5 is no reason to prefer a model.

    Raises
    ------
    DataError
        If the fits used different observations, which makes their criteria incomparable.
    """
    fits = [fits] if isinstance(fits, Result) else fits
    every: list[Any] = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not every or not all(isinstance(fit, LatentResult) for fit in every):
        raise DataError(
            "compare_fits takes a list or a dict of fits from apc, poisson or piecewise_cox."
        )
    if len({type(fit) for fit in every}) > 1:
        raise DataError("compare_fits takes fits that were all made by the same function.")
    if not all(a.matches(b) for a, b in combinations([fit._fitted_data() for fit in every], 2)):
        raise DataError(
            "These fits used different cells or people, so their criteria cannot be compared. "
            "Fit every model to the same rows, with the same groups and follow-up. If a covariate "
            "has blanks, drop those rows first. If one model needs split rows, give all those."
        )
    names = list(fits) if isinstance(fits, Mapping) else [fit._name for fit in every]
    table = pd.DataFrame([fit.criteria() for fit in every], index=pd.Index(names))
    table = table.rename_axis("model") if table.index.nlevels == 1 else table
    return table.assign(dic_above_best=table["dic"] - table["dic"].min())


def _room_for_checks(numbers: int, demanded: bool | None) -> bool:
    """Whether to make the predictive groups. A lack of room is an error if they were demanded."""
    remedy = "Use fewer draws (for PyMC, in the fit), or checks=False for the posterior alone."
    try:
        require_memory(numbers, "The replicates and log likelihoods", remedy)
    except DataError as error:
        if demanded:
            raise
        warn(f"Only the posterior is given. {error}")
        return False
    if numbers > _MOST_UNASKED and not demanded:
        warn(
            "Only the posterior is given, since the replicates and log likelihoods would take "
            f"{8 * numbers / 1e9:,.1f} GB. Pass checks=True to have them all the same. {remedy}"
        )
        return False
    return True


def transformed(table: pd.DataFrame, name: str, function: Any = np.exp) -> pd.DataFrame:
    """Add a function of the estimate and its limits, as ``name``, ``name_lower`` and so on."""
    with np.errstate(over="ignore"):
        return table.assign(**{name + end: function(table[log]) for log, end in ENDS.items()})


def _flat(index: pd.Index) -> Sequence[Any]:
    """Labels of one kind, as netCDF needs them."""
    if index.nlevels > 1:
        return [", ".join(map(str, parts)) for parts in index]
    labels = index.tolist()
    numbers = all(isinstance(v, int | float) and abs(v) < 2**63 for v in labels)
    return labels if numbers else [str(v) for v in labels]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LatentRegression(LatentResult, Regression):
    """A fit of a formula, which may have ``rw1``, ``rw2`` or ``iid`` terms."""

    formula: str
    _covariates: Covariates

    @property
    def _predictor(self) -> AdditivePredictor:
        coding, model = self._covariates.coding, self._posterior.model
        return AdditivePredictor(
            coding, self._distribution, [coding.fitted], covariates=self._covariates, model=model
        )

    def effect(
        self, covariate: str, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """A smooth term's log ratio at each of its knots or levels.

        It sums to zero over them, unless it is ``iid`` and its prior says otherwise. Where three
        walks can trade slopes, as age, period and cohort can, each has its straight line removed,
        as in `apc`, and a `DataWarning` says so.
        """
        if not self._covariates.smooths:
            raise DataError("The formula has no smooth term. The linear ones are in summary().")
        check_choice("covariate", covariate, self._covariates.smooths)
        if covariate in self._covariates.aliased:
            warn(
                f"The walks of {listing(self._covariates.aliased)} can trade slopes without "
                "changing any rate, so each is given with its straight line removed. rs.apc "
                "reports the combinations of slopes that are identified."
            )
        return self._describe(self._smooth(covariate), level, interval)

    def _smooth(self, name: str) -> Combinations:
        index = pd.Index(self._covariates.smooths[name].labels, name=name)
        rows = self._posterior.model.values_of(name)
        if name in self._covariates.aliased:
            knots = self._covariates.smooths[name].knots
            rows = rows - np.outer(knots - knots.mean(), slope_weights(knots) @ rows)
        return Combinations(index, rows)

    def _with_rows(self, outcomes: Floats, exposure: dict[str | None, Floats]) -> FittedData:
        response = "".join(self.formula.partition("~")[0].split())
        return FittedData(outcomes, response, self._covariates.coding.fitted, exposure)

    def _curves(self, level: float) -> dict[str, dict[str, pd.DataFrame]]:
        walks = [name for name, order in self._covariates.orders.items() if order]
        return {name: {"": self.effect(name, level)} for name in walks}

    def _drawn(self) -> dict[str, Combinations]:
        return {f"effect of {name}": self._smooth(name) for name in self._covariates.smooths}


def unpenalised(model: LatentModel, covariates: Covariates, linear: Floats) -> dict[str, Floats]:
    """The linear terms and the walks' slopes, which few cases can leave without an estimate."""
    terms = dict(zip(covariates.names, linear, strict=True))
    for name, order in covariates.orders.items():
        if order == 2 and name not in covariates.aliased:
            terms[f"{name} slope"] = np.eye(1, model.width, model.spans[name].start)[0]
    return terms
