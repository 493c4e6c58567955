"""Cox regression for an outcome-dependent sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.errors import DataError, check_choice, check_count, check_flag, check_level
from riskset.data.memory import require_memory
from riskset.formula.parsing import parse_survival
from riskset.inference.regression import WaldResult
from riskset.ods.emsele import Emsele, warn_if_unreliable
from riskset.ods.estimate import Bootstrap, Estimate
from riskset.ods.grouped_times import GroupedEstimate
from riskset.ods.inverse_probability import Weighted
from riskset.ods.sample import Intervals, ODSSample, name_interval, read_sample
from riskset.ods.survival_curves import BootstrapHazards, ODSHazards
from riskset.prediction.survival_curves import HazardModel

_COPIES = 14  # of the covariates, at EMSELE's peak
_TITLES = {"emsele": "EMSELE", "grouped": "grouped times", "weighted": "weighted"}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ODSResult(WaldResult, HazardModel):
    """A Cox model fitted to an outcome-dependent sample, as `ods` returns it.

    `standardised_survival` averages over the random sample, which stands for the cohort. The errors
    of curves are from the fit's bootstrap samples if it has them, and otherwise the full ones: the
    paper's theorem covers the coefficients only. EMSELE's curves end with the random sample's
    follow-up.

    Attributes
    ----------
    formula : str
        The model.
    method : str
        The estimator.
    variance : str
        ``"full"``, ``"theorem"`` or ``"bootstrap"``.
    random_size : int
        The people in the random sample, without anyone who was dropped.
    supplemental_size : int
        The supplemental cases.
    """

    formula: str
    method: str
    variance: str
    random_size: int
    supplemental_size: int
    _estimate: Estimate
    _hazards: ODSHazards

    def stratum_probabilities(self, level: float = 0.95) -> pd.DataFrame:
        """The share of the cohort who are cases in each interval that gave supplemental cases.

        Returns
        -------
        pandas.DataFrame
            The interval's cases in the ``random`` sample and the ``supplemental`` one, and its
            ``probability`` with ``se``, ``lower`` and ``upper``, by the full variance.
        """
        check_level(level)
        estimate, sample = self._estimate, self._estimate.sample
        share = np.exp(estimate.log_probability)
        spread = np.sqrt(np.diag(sample.variance(estimate.probability_influence)))
        margin = np.exp(special.ndtri((1 + level) / 2) * spread)
        columns = {
            "random": sample.cases(extra=False),
            "supplemental": sample.cases(extra=True),
            "probability": share,
            "se": share * spread,
            "lower": share / margin,
            "upper": np.minimum(share * margin, 1),
        }
        return pd.DataFrame(columns, pd.Index(map(name_interval, sample.edges), name="interval"))

    @property
    def _survival_curves(self) -> ODSHazards:
        return self._hazards

    def _heading(self) -> list[str]:
        return [
            f"Cox regression for an outcome-dependent sample ({_TITLES[self.method]})",
            self.formula,
            f"{self.random_size:,} people at random and {self.supplemental_size:,} extra cases",
            f"{self.variance.capitalize()} variance",
        ]


def ods(
    formula: str,
    data: Any,
    *,
    supplemental: str,
    sampled_from: Intervals,
    method: str = "emsele",
    variance: str = "full",
    centre: bool = True,
    replicates: int = 500,
    seed: int | None = None,
    id: str | None = None,
) -> ODSResult:
    """Fit a Cox model to a random sample, plus extra cases chosen by when their event came.

    Parameters
    ----------
    formula
        As for `cox`, but with no delayed entry and no strata.
    data
        A pandas or Polars frame of the sampled people only. The cohort's size is not needed, but it
        should be several times the sample's, or the intervals will be wider than they need be.
        People with a blank are dropped with a `DataWarning`. The weighted fit has the others with
        the same outcome stand for them. The other methods refuse blanks in the random sample that
        depend on the outcome.
    supplemental
        A 0/1 or true/false column: 1 for the extra cases, 0 for the random sample.
    sampled_from
        The intervals ``(start, end)`` of event time from which the extra cases were drawn, such as
        ``[(0, 1), (12, np.inf)]``. Each holds its end and not its start, unless that is 0.
    method
        ``"emsele"``
            The empirical likelihood estimator of Ding et al. (2014). It needs censoring that does
            not depend on the covariates, and few ties.
        ``"grouped"``
            For times in whole months or the like, with no censoring before a common last month.
        ``"weighted"``
            A weighted Cox fit. It is less precise, and makes neither assumption.
    variance
        ``"full"`` is the sandwich of each person's whole influence. ``"theorem"`` is the paper's
        Theorem 2.1, for EMSELE, which is too large when few people have the event. ``"bootstrap"``
        resamples within the random sample and within each supplement.
    centre
        Whether EMSELE measures covariates from the random sample's mean. ``False`` gives the
        estimator as printed, which depends on where each covariate's zero lies.
    replicates, seed
        For the bootstrap.
    id
        A column that identifies people, needed if follow-up is split into several rows.

    Returns
    -------
    ODSResult

    Raises
    ------
    DataError
        If the data do not fit the design described, or a coefficient has no finite estimate.

    Warns
    -----
    DataWarning
        For EMSELE: if censoring depends on the covariates in the random sample, if ties are heavy,
        or if supplemental cases come after the random sample's last event.

    Examples
    --------
    >>> import numpy as np, riskset as rs
    >>> fit = rs.ods(
    ...     "Surv(months, pregnant) ~ pfoa + father_age", rs.datasets.load("moba"),
    ...     supplemental="supplemental", sampled_from=[(12, np.inf)], method="grouped",
    ... )
    >>> fit.random_size, fit.supplemental_size
    (539, 400)
    """
    check_choice("method", method, _TITLES)
    check_choice("variance", variance, ("full", "theorem", "bootstrap"))
    check_flag("centre", centre)
    check_count("replicates", replicates, 20)
    check_count("seed", seed or 0, 0)
    if method != "emsele" and (variance == "theorem" or not centre):
        raise DataError('variance="theorem" and centre=False apply to method="emsele" only.')
    parsed, weight_up = parse_survival(formula), method == "weighted"
    sample, coding = read_sample(parsed, data, supplemental, sampled_from, id, weight_up=weight_up)
    rows, terms = sample.x.shape
    require_memory(
        _COPIES * rows * (terms + len(sample.edges)),
        f"A model with {rows:,} rows, {terms:,} coefficients and {len(sample.edges):,} intervals",
        "Use fewer terms or intervals.",
    )
    estimators: dict[str, Callable[[ODSSample], Estimate]] = {
        "emsele": partial(Emsele, centre=centre),
        "grouped": GroupedEstimate,
        "weighted": Weighted,
    }
    estimate = estimators[method](sample)
    covariance = sample.variance(estimate.influence)
    if isinstance(estimate, Emsele):
        warn_if_unreliable(estimate.model)
        covariance = estimate.theorem_covariance() if variance == "theorem" else covariance
    hazards = ODSHazards(coding, estimate)
    if variance == "bootstrap":
        bootstrap = Bootstrap(estimators[method], sample, replicates, np.random.SeedSequence(seed))
        covariance, hazards = bootstrap.covariance(), BootstrapHazards(coding, estimate, bootstrap)
    return ODSResult(
        formula=formula,
        method=method,
        variance=variance,
        random_size=int((~sample.extra).sum()),
        supplemental_size=int(sample.extra.sum()),
        _coding=coding,
        _coefficients=estimate.coefficients,
        _estimate=estimate,
        _hazards=hazards,
        _covariance=covariance,
    )
