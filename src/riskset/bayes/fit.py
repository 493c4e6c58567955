"""Bayesian case-cohort regression: the function that users call."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from riskset.bayes.checks.running import run_checks, skipped
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.imputation_models import (
    Drawable,
    ImputationModel,
    Imputer,
    Integrable,
)
from riskset.bayes.model_building import fit_imputer, lay_out
from riskset.bayes.priors import Prior, PriorScale
from riskset.bayes.reading import CaseCohortData, design_weights, read_study
from riskset.bayes.result import BayesCaseCohortResult
from riskset.bayes.starting_values import Start, weighted_start
from riskset.bayes.survival_curves import CaseCohortCurves
from riskset.core.threads import one_thread
from riskset.data.errors import DataError, check_choice, check_count
from riskset.data.memory import require_memory
from riskset.design.base import Design
from riskset.formula.parsing import parse_survival
from riskset.mcmc.sampling import NUTS_COPIES, Draws, Sampling, nuts_draws

_COPIES = 4  # of a chain's draws, and of its array with a number for each person
_COVARIATE_COPIES = 7
_USUAL_DRAWS = 5000
_IMPUTING = ("pseudo-marginal", "correlated")
_SAMPLERS = {
    "normal": ("marginal", "pymc", "pseudo-marginal", "correlated"),
    "flexible": ("marginal", "pymc"),
    "bootstrap": ("marginal", "pseudo-marginal", "correlated"),
    "own": _IMPUTING,
}
_REMEDIES = {
    "marginal": "Raise draws, or use a proper prior.",
    "pymc": 'Raise draws, or use sampler="marginal".',
    "pseudo-marginal": 'Raise draws. If few proposals are accepted, use sampler="auto".',
    "correlated": 'Raise draws and warmup. With a built-in imputation model, use sampler="auto".',
}


def bayes_case_cohort(
    formula: str,
    data: Any,
    *,
    expensive: str | Sequence[str],
    auxiliary: str | Sequence[str] | None = None,
    imputation: str | ImputationModel = "normal",
    sampler: str = "auto",
    prior: str = "flat",
    prior_scale: PriorScale = None,
    prior_df: float = 3.0,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    imputations: int = 1,
    rho: float | None = None,
    checks: bool = True,
    design: Design | None = None,
    id: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> BayesCaseCohortResult:
    """Fit a Cox model to a whole cohort in which some covariates were measured on a sample.

    This is the method of Yiu et al. (2021). The posterior is the prior times the partial
    likelihood, with Breslow's ties, averaged over the unmeasured values. It needs no weights, so
    case-cohort, stratified and nested case-control samples are all given in the same way, and
    cases may be unmeasured too. Given the predictors of the imputation model, censoring must not
    depend on the expensive covariates.

    Parameters
    ----------
    formula
        As for `cox`. Only ``imputation="flexible"`` takes a term that joins an expensive column
        with a cheap one.
    data
        The whole cohort, as a pandas or Polars frame, with blanks where people were not measured.
        Rows with a missing value in any other column are dropped with a `DataWarning`, except that
        the flexible model refuses an auxiliary variable with blanks. They are refused if their
        blanks depend on the outcome.
    expensive
        The columns that are blank for the unmeasured.
    auxiliary
        Terms known for everyone that help to predict them, such as ``"x1 + log(x2)"``. Include
        anything that the sampling was stratified or matched on, unless it is a term of the formula
        and the model is normal or flexible. Given the formula's terms, they must not affect the
        hazard.
    imputation
        ``"normal"``
            A multivariate normal regression of the expensive terms on the other terms and the
            auxiliary variables, with Jeffreys' prior.
        ``"flexible"``
            The same predictors, with a penalised smooth mean and spread, and residuals that may be
            skewed or heavy-tailed. Factors, and numbers with at most five values, get a smooth
            multinomial regression. Expensive terms may interact with cheap ones, but the log hazard
            must be a straight line in each continuous one. It needs ten measured people.
        ``"bootstrap"``
            The Bayesian bootstrap, within each combination of the auxiliary variables. It suits
            any shape, factors included, but ignores the formula's other terms.
        An `ImputationModel`
            Your own.
    sampler
        ``"auto"``
            ``"marginal"`` for the built-in models, and ``"correlated"`` for your own.
        ``"marginal"``
            Hamiltonian Monte Carlo, with the unmeasured values integrated out. This is much the
            fastest.
        ``"pseudo-marginal"``
            The paper's Algorithm 1. It sticks in a large cohort.
        ``"correlated"``
            The paper's Algorithms 2 and 3. Neither this nor the last can run the flexible model.
        ``"pymc"``
            The marginal posterior of the normal or flexible model in PyMC; see ``to_pymc``.
    prior
        ``"flat"``, ``"normal"`` or ``"student-t"``, independent for each log hazard ratio and
        centred on zero.
    prior_scale
        The prior's scale for one unit of each term: a number, or a mapping from every term to its
        own. The default is 1.
    prior_df
        The degrees of freedom of Student's t.
    draws
        The iterations of each chain after warm-up. By default the run is lengthened, up to a limit
        of a few minutes, until every R-hat is at most 1.01 and every effective sample size at least
        400. Each chain is thinned to at most 20,000 stored draws.
    warmup
        The iterations in which each chain tunes itself. Nothing adapts afterwards.
    chains
        The number of chains.
    imputations
        The paper's B: how many imputed cohorts the pseudo-marginal and correlated samplers average.
    rho
        The correlated sampler's ρ. By default it is tuned.
    checks
        Whether the fit tests its own assumptions; see ``checks`` in the result. A simulation that
        never reads them can save their time, which is much of a short chain's.
    design
        How people were chosen for measurement, from `riskset.design`. The table is checked against
        it, and only the fit's checks use its weights; see ``checks`` in the result. By default they
        estimate the weights from who was measured.
    id
        A column that identifies people, needed if anyone has more than one row.
    seed
        Fixes the draws, whatever the number of workers.
    workers
        How many chains run at once; by default one for each core.
    progress
        Whether to show a progress bar.

    Returns
    -------
    BayesCaseCohortResult

    Raises
    ------
    DataError
        If the data cannot be analysed as given: as when nobody is blank, the table is only the
        sample, or a code such as 0 or 999 stands for no measurement. Also if the chains are far
        from mixed when the default run ends, or an effect is too large for the quadrature.

    Warns
    -----
    ConvergenceWarning
        If chains of a given length have not mixed, or those of the default run not quite.
    DataWarning
        If a check finds that the measured people contradict the model.
    """
    sampler = _choose_sampler(sampler, imputation, imputations, rho)
    sampling = Sampling.of(
        draws=draws, warmup=warmup, chains=chains, workers=workers, seed=seed, progress=progress
    )
    parsed = parse_survival(formula)
    study = read_study(parsed, data, expensive, auxiliary, id, flexible=imputation == "flexible")
    weight = design_weights(study, parsed, data, design, id)
    _require_room(study, sampling, sampler)
    with one_thread():  # the chains are what run in parallel
        cohort = lay_out(study, imputation)
        density = Prior.of(cohort, prior, prior_scale, prior_df)
        start = weighted_start(cohort, density)
        model = fit_imputer(study, cohort, imputation, start)
        standard = _sample(sampler, model, density, start, sampling, imputations, rho)
        report = skipped()
        if checks:
            report = run_checks(study, weight, imputation, cohort, density, standard)
    again, length = sampling, standard.iterations
    if isinstance(imputation, str) and sampler in _IMPUTING:  # its curves use the marginal sampler
        again = replace(sampling, draws=None, warmup=None)
        length = again.first_draws
    natural = replace(density, precision=density.precision * cohort.scale**2)
    result = BayesCaseCohortResult(
        formula=formula,
        imputation=imputation if isinstance(imputation, str) else type(imputation).__name__,
        sampler=sampler,
        seed=sampling.seed,
        cohort_size=len(study.measured),
        measured=cohort.measured,
        events=int(cohort.event.sum()),
        _names=tuple(cohort.names[j] for j in study.order),
        _draws=standard.rescaled(1 / cohort.scale, study.order),
        _model=model,
        _prior=density,
        _start=start,
        _checks=report,
        _design_weight=weight,
        _curves=CaseCohortCurves(study, copy(imputation), natural, again, length, imputations),
    )
    report.warn()
    result._draws.check(result._names, _REMEDIES[sampler], sampling)
    return result


def _choose_sampler(
    sampler: str, imputation: str | ImputationModel, imputations: int, rho: float | None
) -> str:
    check_choice("sampler", sampler, ["auto", *_REMEDIES])
    check_count("imputations", imputations, 1)
    built_in = isinstance(imputation, str)
    if built_in:
        check_choice("imputation", imputation, ("normal", "flexible", "bootstrap"))
    elif isinstance(imputation, type) or not isinstance(imputation, ImputationModel):
        raise DataError(
            'imputation must be "normal", "flexible", "bootstrap", or an object with the methods '
            "fit and impute; see riskset.ImputationModel."
        )
    if sampler == "auto":
        sampler = "marginal" if built_in else "correlated"
    if sampler not in _SAMPLERS[imputation if isinstance(imputation, str) else "own"]:
        raise DataError(
            f'sampler={sampler!r} cannot run this imputation model. Use sampler="auto".'
        )
    if imputations > 1 and sampler in ("marginal", "pymc"):
        raise DataError('imputations needs sampler="pseudo-marginal" or sampler="correlated".')
    if rho is not None and not (sampler == "correlated" and -1 < rho < 1):
        raise DataError('rho needs sampler="correlated", and must lie between -1 and 1.')
    return sampler


def _require_room(study: CaseCohortData, sampling: Sampling, sampler: str) -> None:
    """Refuse chains whose draws and working arrays cannot fit in memory."""
    terms, people = len(study.names), len(study.measured)
    iterations = max(sampling.draws or _USUAL_DRAWS, sampling.warmup or 0)
    numbers = float(sampling.chains) * (_COPIES * iterations * (terms + 1.0) + _COPIES * people)
    numbers += _COVARIATE_COPIES * people * terms
    if sampler == "pymc":  # it keeps the baseline hazard's draws too
        numbers += NUTS_COPIES * nuts_draws(sampling) * (terms + len(study.risk_sets.time))
    what = f"{sampling.chains:,} chains this long, for {people:,} people and {terms:,} terms,"
    require_memory(numbers, what, "Lower draws, warmup or chains, or use fewer terms.")


def _sample(
    sampler: str,
    model: Imputer,
    prior: Prior,
    start: Start,
    sampling: Sampling,
    imputations: int,
    rho: float | None,
) -> Draws:
    if sampler in _IMPUTING:
        from riskset.bayes.pseudo_marginal.sampler import sample_pseudo_marginal

        assert isinstance(model, Drawable)  # _choose_sampler has seen to that
        correlated = sampler == "correlated"
        return sample_pseudo_marginal(
            model, prior, start, sampling, correlated=correlated, imputations=imputations, rho=rho
        )
    from riskset.bayes.marginal_sampler import posterior_of, sample_marginal

    assert isinstance(model, Integrable | FlexibleModel)
    posterior = posterior_of(model, prior, start)
    if sampler == "pymc":
        from riskset.bayes.pymc_model import sample_pymc

        draws = sample_pymc(posterior, start, sampling)
    else:
        draws = sample_marginal(posterior, start, sampling)
    posterior.check_quadrature(draws.values[0])
    return draws
