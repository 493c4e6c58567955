"""Cox regression for a case-cohort sample, by any of the classical estimators.

Whichever estimator gave β, the hazard is Breslow's or Efron's with the cases and the non-cases each
weighted up to their number in the cohort. Prentice's own risk sets would give the hazard of a
cohort the size of the subcohort.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from riskset.core.efron_breslow_ties import TIES
from riskset.core.fitting import Fit, Standardised, warn_if_diverged
from riskset.core.partial_likelihood import PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools
from riskset.data.errors import DataError, check_choice, column_names, counted, warn
from riskset.design.base import Design
from riskset.design.case_cohort import CaseCohort, CohortSize
from riskset.design.horvitz_thompson import Weighting
from riskset.design.measure import Measured, measure
from riskset.design.phase_one import PhaseOne, Selection
from riskset.design.positivity import ENOUGH_EVENTS, refuse_thin, thin_risk_sets
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.parsing import parse_survival
from riskset.prediction.baseline_hazard import CoxHazards, longest
from riskset.survival.cox import PartialLikelihoodResult, follow_up_of
from riskset.survival.prentice_borgan import ALIASES, ESTIMATORS, PseudoLikelihood, subcohort_of

_CROWDED = 0.1  # a share of Prentice's risk sets; the estimate shrinks by up to about as much


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CaseCohortResult(PartialLikelihoodResult):
    """A Cox model fitted to a case-cohort sample, as `case_cohort` returns it.

    Attributes
    ----------
    formula : str
        The model.
    method : str
        The estimator.
    ties : str
        The rule for ties.
    variance : str
        ``"design"`` or ``"robust"``.
    cohort_size : int
        The people in the cohort, but for any whose outcome is unknown.
    subcohort_size : int
        The people in the subcohort. Like the counts below, it leaves out anyone who was dropped.
    sample_size : int
        The people who are cases or in the subcohort.
    events : int
        The cases.
    """

    method: str
    cohort_size: int
    subcohort_size: int
    sample_size: int
    _rows: PseudoLikelihood
    _predictors: Predictors

    @cached_property
    def _hazards(self) -> CoxHazards:
        own, sample, stratum = self._rows, self._rows.sample, self._predictors.stratum
        generalised = any(draw.name == "cases" for draw in sample.weighting.draws)
        estimator = ESTIMATORS["kang-cai" if generalised else "borgan-ii"]
        rows = own
        if own.estimator != estimator:
            risk_sets = RiskSets.of(sample.outcome, stratum)
            rows = PseudoLikelihood.of(sample, estimator, stratum, risk_sets)
        is_fitted = own.estimator.cases == "always" and np.array_equal(rows.weight, own.weight)
        return CoxHazards(
            coding=self._coding,
            follow_up=follow_up_of(sample),
            robust=self.variance == "robust",
            baseline=(self._fit if is_fitted else self._at_the_estimate(rows), rows),
            scores=(self._variance_fit, own),
            last=longest(sample.outcome.exit, stratum),
        )

    def _at_the_estimate(self, rows: PseudoLikelihood) -> Fit:
        """The fit's β in other risk sets."""
        fit, order = self._fit, rows.risk_sets.order()
        risk_sets = rows.risk_sets.take(order)
        x = (self._predictors.x[order] - fit.centre) / fit.scale
        x[risk_sets.first == risk_sets.stop] = 0
        weight, offset = rows.weight[order], self._predictors.offsets_of(order)
        likelihood = PartialLikelihood.of(risk_sets, x, weight, weight, self.ties, offset)
        return replace(fit, point=likelihood.at(fit.point.beta), order=order)

    def _heading(self) -> list[str]:
        calibrated = "" if self._rows.weighting.calibration is None else ", calibrated"
        return [
            f"Case-cohort Cox regression ({ESTIMATORS[self.method].title}{calibrated})",
            self.formula,
            f"{self.events:,} cases and a subcohort of {self.subcohort_size:,}: "
            f"{self.sample_size:,} people from a cohort of {self.cohort_size:,}",
            *self._method_lines(),
        ]


def case_cohort(
    formula: str,
    data: Any,
    *,
    subcohort: str,
    method: str = "prentice",
    cohort_size: CohortSize = None,
    sampling_strata: str | Sequence[str] | None = None,
    ties: str = "efron",
    variance: str | None = None,
    id: str | None = None,
    sampled_cases: str | None = None,
    cohort_cases: int | None = None,
    calibrate: str | Sequence[str] | None = None,
) -> CaseCohortResult:
    """Fit a Cox model when covariates are known only for the cases and a random subcohort.

    Parameters
    ----------
    formula
        As for `cox`. Under competing risks, ``"Surv(time, cause == 1) ~ terms"`` gives the
        cause-specific hazard, and someone with another event is a non-case.
    data
        A pandas or Polars frame: the whole cohort, or the sampled rows with ``cohort_size``.
        Covariates may be blank outside the sample. A sampled person with a missing value is
        dropped with a `DataWarning`, and the other cases or non-cases are weighted up to stand for
        them. One whose event is missing leaves the cohort too.
    subcohort
        A 0/1 or true/false column that marks the random sample, cases in it included.
    method
        For a simple random subcohort: ``"prentice"``, ``"self-prentice"``, ``"barlow"``,
        ``"kalbfleisch-lawless"`` or ``"chen-lo"`` (also called ``"lin-ying"``). For a stratified
        one: ``"borgan-i"`` or ``"borgan-ii"``. When only a random sample of the cases outside the
        subcohort was measured: ``"kang-cai"``, the generalised case-cohort estimator. Prentice's is
        refused if very many events are tied, and the others if few people make up each risk set.
    cohort_size
        The number of people in the cohort; with ``sampling_strata``, a mapping from each stratum
        to its number. For several columns, a key is a tuple of their values.
    sampling_strata
        The column, or a list of them, within whose combinations the subcohort was drawn. It is not
        the ``strata(...)`` of the formula, which separates baseline hazards. But if the formula has
        those strata too, each risk set's subcohort is a simple random one, and every method is
        valid.
    ties
        ``"efron"`` or ``"breslow"``.
    variance
        ``"design"`` adds the variance of drawing the subcohort to the model's own. ``"robust"``
        is a sandwich estimate, which does not assume that the model is right. The default is
        robust for Barlow, Kalbfleisch-Lawless and Kang-Cai, and design for the rest.
    id
        A column that identifies people, needed if anyone has more than one row.
    sampled_cases
        For Kang-Cai on the whole cohort: a 0/1 column that marks the cases drawn from outside the
        subcohort.
    cohort_cases
        For Kang-Cai on the sampled rows: the number of cases in the whole cohort.
    calibrate
        For Chen-Lo and Borgan II on the whole cohort: terms that are known for everyone, such as
        ``"age + C(stage)"``. The weights are raked until the sample has the cohort's size and its
        totals of those terms, and the variance is a robust one that allows for that. The terms
        that help most are the dfbeta residuals of a full-cohort fit to imputed covariates.
        Cross them with the event, as in ``"event * (a1 + a2)"``, to leave the cases' weights at 1.
        Terms that predict little can make the estimate less precise. For other estimators and
        designs, see `riskset.design.Design.calibrate`.

    Returns
    -------
    CaseCohortResult

    Raises
    ------
    DataError
        If the data cannot be analysed as given, or do not fit the design described.

    Warns
    -----
    ConvergenceWarning
        If a coefficient has no finite estimate.

    Notes
    -----
    Results equal those of R's ``cch``, with one exception. R's Self-Prentice and Borgan I fits
    always treat ties by Breslow's rule, and R gives Prentice's estimate the Self-Prentice variance.
    With tied events, use ``ties="breslow"`` to get R's numbers for the first two; Prentice's
    estimate equals R's as it is, and its standard error differs slightly.

    Examples
    --------
    >>> import riskset as rs
    >>> wilms = rs.datasets.load("nwtco")
    >>> fit = rs.case_cohort("Surv(edrel, rel) ~ C(histol)", wilms, subcohort="in.subcohort")
    >>> fit.sample_size, fit.cohort_size
    (1154, 4028)
    """
    check_choice("method", method, [*ESTIMATORS, *ALIASES])
    check_choice("ties", ties, TIES)
    method = ALIASES.get(method, method)
    if calibrate is not None and variance is None:
        variance = "robust"
    variance = ESTIMATORS[method].variance if variance is None else variance
    check_choice("variance", variance, ("design", "robust"))
    strata = tuple(column_names("sampling_strata", sampling_strata))
    _check_stratification(method, strata, bool(parse_survival(formula).right.strata))
    _check_generalised(method, cohort_size is None, sampled_cases, cohort_cases)
    if subcohort is None:
        raise DataError("subcohort must name the column that marks the random sample.")
    design: Design = ClassicalDesign(
        subcohort,
        strata,
        cohort_size,
        sampled_cases=sampled_cases,
        cohort_cases=cohort_cases,
    )
    if calibrate is not None:
        design = design.calibrate(calibrate)
        if not ESTIMATORS[method].non_cases_only or variance != "robust":
            raise DataError(
                'calibrate needs method="chen-lo" or "borgan-ii", with robust variance.'
            )
    fits = SampleFits.of(formula, data, design, ties, id)
    if strata:
        _check_stratification(method, strata, fits.keeps_sampling_strata_apart)
    _check_reliable(fits.rows(method), method)
    return fits.result(method, variance)


class ClassicalDesign(CaseCohort):
    """The design as these estimators take it: everyone with the event is a case."""

    def _cases(self, phase_one: PhaseOne, member: Bools) -> Bools:
        return phase_one.kind > 0

    def _check_weights(self, selection: Selection, weighting: Weighting) -> None:
        """Each estimator has weights of its own, or none."""


@dataclass(frozen=True)
class SampleFits:
    """A sample that has been read and checked. Each estimator is fitted once, when first wanted."""

    formula: str
    sample: Measured
    predictors: Predictors
    ties: str
    _fitted: dict[str, Fit] = field(default_factory=dict, init=False)
    _rows: dict[str, PseudoLikelihood] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, formula: str, data: Any, design: Design, ties: str = "efron", id: str | None = None
    ) -> Self:
        """Read a case-cohort design's sample, and code its covariates."""
        parsed = parse_survival(formula)
        sample = measure(parsed, data, design, id=id)
        predictors = read_predictors(parsed.right, sample.table, sample.outcome)
        return cls(formula, sample, predictors, ties)

    def result(self, method: str, variance: str | None = None) -> CaseCohortResult:
        """One estimator's fit, by default with its usual variance."""
        sample, coding = self.sample, self.predictors.coding
        variance = variance or ESTIMATORS[method].variance
        fit, index = self._fit(method), sample.weighting.cohort_index
        borrows = method == "prentice" and variance == "design" and not fit.diverged.any()
        scored = "self-prentice" if borrows else method
        rows = self.rows(scored)
        warn_if_diverged(self._fit(scored), coding.names)
        return CaseCohortResult(
            formula=self.formula,
            method=method,
            ties=self.ties,
            variance=variance,
            events=int(sample.outcome.event.sum()),
            cohort_size=int(index.count.sum()),
            subcohort_size=int(subcohort_of(sample).drawn[: index.measured].sum()),
            sample_size=index.measured,
            _rows=rows,
            _predictors=self.predictors,
            _coding=coding,
            _fit=fit,
            _variance_fit=self._fit(scored),
            _score_variance=rows.robust if variance == "robust" else rows.design,
        )

    def with_sample(self, sample: Measured) -> Self:
        """The same rows from a cohort of another size, which changes no unweighted estimate."""
        other = replace(self, sample=sample)
        other._fitted.update({m: f for m, f in self._fitted.items() if not ESTIMATORS[m].weighted})
        return other

    def rows(self, method: str) -> PseudoLikelihood:
        """One estimator's risk sets."""
        if method not in self._rows:
            rule, stratum = ESTIMATORS[method], self.predictors.stratum
            self._rows[method] = PseudoLikelihood.of(self.sample, rule, stratum, self._risk_sets)
        return self._rows[method]

    @property
    def keeps_sampling_strata_apart(self) -> bool:
        """Whether each of the formula's strata lies within one stratum of the sampling."""
        baseline = self.predictors.stratum
        sampling = subcohort_of(self.sample).sampling_stratum[self.sample.person]
        one_of_them = np.zeros(baseline.max() + 1, dtype=np.intp)
        one_of_them[baseline] = sampling
        return bool((one_of_them[baseline] == sampling).all())

    @cached_property
    def _risk_sets(self) -> RiskSets:
        return RiskSets.of(self.sample.outcome, self.predictors.stratum)

    @cached_property
    def covariates(self) -> Standardised:
        """Those of the sample's own rows and risk sets, which most estimators keep."""
        return Standardised.of(self._risk_sets, self.predictors.x, self.predictors.coding.names)

    def _fit(self, method: str) -> Fit:
        if method not in self._fitted:
            self._fitted[method] = self._maximise(self.rows(method))
        return self._fitted[method]

    def _maximise(self, rows: PseudoLikelihood) -> Fit:
        predictors = self.predictors
        if rows.risk_sets is self._risk_sets:
            covariates = self.covariates
        else:
            x = predictors.x.take(rows.source, axis=0)
            covariates = Standardised.of(rows.risk_sets, x, predictors.coding.names)
        offset = predictors.offsets_of(rows.source)
        return covariates.fit(rows.event_weight, rows.weight, self.ties, offset)


def _check_reliable(rows: PseudoLikelihood, method: str) -> None:
    """Refuse an estimator that this sample would bias. Only Prentice's can bear thin risk sets."""
    sample, subcohort = rows.sample, subcohort_of(rows.sample)
    fraction = float(subcohort.drawn.sum() / subcohort.cohort_index.count.sum())
    thin = thin_risk_sets(rows.risk_sets, rows.weight, rows.by_chance, fraction)
    if method != "prentice":
        refuse_thin(thin, 'Or use method="prentice", which needs no weights.')
    elif share := _crowding(rows.risk_sets, subcohort.drawn[sample.person[rows.source]]):
        raise DataError(
            f"Tied cases from outside the subcohort make up {share:.0%} of the average risk set, "
            "which would pull Prentice's hazard ratios towards 1. Give the times more exactly, or "
            'use method="chen-lo".'
        )
    elif thin is not None:
        warn(
            f"A typical risk set has only {thin:.0f} of the subcohort's members. Prentice's "
            "estimate is sound, but its standard errors are rough: the design variance tends to "
            "be too large, and the robust one too small. Fewer strata in the formula would help."
        )
    if (
        rows.estimator.cases == "never"
        and (lone := sample.outcome.event & ~rows.risk_sets.event).any()
    ):
        warn(
            f"Nobody in the subcohort is at risk at {counted(int(lone.sum()), 'event')}, in "
            f"{sample.table.name_rows(lone)}. Such a case cannot be compared with anyone, and adds "
            'nothing to the fit. method="chen-lo" or "borgan-ii" can compare it with later cases.'
        )


def _crowding(risk_sets: RiskSets, member: Bools) -> float:
    """The share of Prentice's risk sets that are other cases from outside the subcohort, if large.

    His rule lets tied cases into each other's risk sets.
    """
    outside = risk_sets.event & ~member
    others = np.maximum(risk_sets.sum_at_risk(outside.astype(float)) - 1, 0)
    shares = others / risk_sets.sum_at_risk(np.ones(len(outside)))
    share = float(shares[risk_sets.stop[risk_sets.event] - 1].mean())
    return share if share > _CROWDED and risk_sets.event.sum() >= ENOUGH_EVENTS else 0.0


def _check_generalised(
    method: str, whole: bool, sampled_cases: str | None, cohort_cases: int | None
) -> None:
    if method != "kang-cai" and (sampled_cases is not None or cohort_cases is not None):
        raise DataError(
            f'method={method!r} needs every case. With only some, use method="kang-cai".'
        )
    if method == "kang-cai" and (sampled_cases if whole else cohort_cases) is None:
        raise DataError(
            'method="kang-cai" must know what share of the cases was measured. Pass the whole '
            "cohort with sampled_cases, or the sampled rows with cohort_size and cohort_cases."
        )


def _check_stratification(method: str, strata: Sequence[str], kept_apart: bool) -> None:
    if ESTIMATORS[method].stratified and not strata:
        twin = "self-prentice" if method == "borgan-i" else "chen-lo"
        raise DataError(
            f"method={method!r} needs sampling_strata, the column within which the subcohort was "
            f"drawn. For a simple random subcohort its counterpart is {twin!r}."
        )
    if strata and not ESTIMATORS[method].stratified and not kept_apart:
        raise DataError(
            f"method={method!r} assumes a simple random subcohort, and is biased for a stratified "
            f'one. Use method="borgan-ii" or "borgan-i", or add strata({", ".join(strata)}) to '
            "the formula."
        )
