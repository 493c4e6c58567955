"""One row of covariates for each person that does, near β, what their unknown ones would.

The categorical columns are crossed into one factor, which has a multinomial regression. Given its
level, the continuous columns have normal regressions on the scale of their normal scores. Their
residuals matter mostly through the linear predictor, so quadrature runs along that one direction.
Nothing is drawn at random.

Someone at risk enters the score only through r = exp(x'β) and r x. So a single row with covariates
E[r x] / E[r], and an offset that makes its relative risk E[r], stands for all their imputations.
A case counts mostly through x itself, and has E[x].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import Fit
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.table import Table
from riskset.design.measure import Measured
from riskset.design.phases import post_stratification
from riskset.formula.covariates import Coding
from riskset.formula.expressions import columns_of
from riskset.formula.strata import read_strata
from riskset.missing.cohort import SampledCohort
from riskset.missing.normal_scores import NormalScores
from riskset.missing.working_model import WorkingModel

_NODES = 5
_MOST_LEVELS = 12  # of the crossed factor; the rarer ones are never imputed


class _Imputer:
    """The working model of the expensive columns z, fitted to the measured people's predictors v.

    ``predictor`` is their x'β in the weighted fit.
    """

    def __init__(self, v: Floats, z: pd.DataFrame, weight: Floats, predictor: Floats) -> None:
        scales = {name: NormalScores.of(z[name]) for name in z}
        self._factors = {name: scale for name, scale in scales.items() if scale.is_categorical}
        self._amounts = {name: scale for name, scale in scales.items() if not scale.is_categorical}
        codes = np.reshape([s.codes(z[n]) for n, s in self._factors.items()], (-1, len(z))).T
        y = np.reshape([s.scores[s.codes(z[n])] for n, s in self._amounts.items()], (-1, len(z))).T
        crossed, level = np.unique(codes, axis=0, return_inverse=True)
        common = np.argsort(-np.bincount(level), kind="stable")[:_MOST_LEVELS]
        self._crossed = crossed[common].astype(np.intp)
        self._model = model = WorkingModel(v, pd.Index(common).get_indexer(level), y, weight)
        self._left_out = model.leave_one_out()

        covariance = (model.residuals.T * weight) @ model.residuals / weight.sum()
        slopes = np.linalg.lstsq(np.column_stack([y, model.x]), predictor)[0][: y.shape[1]]
        direction = covariance @ slopes / np.sqrt(max(slopes @ covariance @ slopes, 1e-300))
        nodes, chances = special.roots_hermitenorm(_NODES if self._amounts else 1)
        self._nodes = list(zip(np.outer(nodes, direction), chances / chances.sum(), strict=True))

    def imputations(
        self, people: Table, v: Floats, fitted_as: Ints
    ) -> Iterator[tuple[Table, Floats]]:
        """Some people with their expensive columns filled in, and its chance, node by node.

        ``fitted_as`` is each person's row in the fit, or −1. Those in the fit are imputed as if
        left out of it, so that the model flatters the measured no more than the others.
        """
        odds, mean, own = self._model.log_odds(v), self._model.mean(v), fitted_as >= 0
        for fitted, change in zip((odds, mean), self._left_out, strict=True):
            fitted[own] += change[fitted_as[own]]
        for level, chance in enumerate(special.softmax(odds, axis=1).T):
            values = {
                name: scale.values.array.take(np.full(len(v), code))
                for (name, scale), code in zip(
                    self._factors.items(), self._crossed[level], strict=True
                )
            }
            for node, share in self._nodes:
                scores = mean + self._model.by_level[level] + node
                for (name, scale), column in zip(self._amounts.items(), scores.T, strict=True):
                    values[name] = scale.values.array.take(scale.codes_at(column))
                yield people.holding(people.frame.assign(**values)), chance * share


_BLOCK = 50_000  # people imputed at once
_MOST_STRATA = 20  # that are worth a coefficient each in the working model


@dataclass(frozen=True)
class Proxies:
    """For each row of the cohort: covariates, standardised as the sample's are, and an offset.

    ``usable`` is false where the weighted fit has no estimate for a row's cheap covariates.
    """

    x: Floats
    offset: Floats
    usable: Bools


def find_proxies(cohort: SampledCohort, sample: Measured, coding: Coding, fit: Fit) -> Proxies:
    """Fit the working model to the sample, and impute everyone who is not ``certain``."""
    histories, table = cohort.histories, _within_the_sample(cohort, coding)
    event = histories.span().event[histories.person]  # in all of a case's rows, however cut
    x = np.zeros((len(table), len(coding.names)))
    offset = np.zeros(len(table))
    x[cohort.sampled], offset[cohort.sampled] = coding.rows_of(sample.table)
    if cohort.imputed:
        v = np.column_stack(
            [_cheap_terms(cohort, coding, table), cohort.auxiliary.x, *_history(cohort)]
        )
        model, fitted_as = _fit_model(cohort, sample, v, x[cohort.sampled] @ fit.coefficients)
    unknown = np.flatnonzero(~cohort.certain)
    for start in range(0, len(unknown), _BLOCK):
        rows = unknown[start : start + _BLOCK]
        people = table.holding(table.frame.iloc[rows])
        if cohort.imputed:
            imputations = model.imputations(people, v[rows], fitted_as[rows])
            x[rows], offset[rows] = _average(imputations, event[rows], coding, fit)
        else:
            x[rows], offset[rows] = coding.rows_of(people)
    usable = np.isfinite(x).all(axis=1) & np.isfinite(offset)
    return Proxies((x - fit.centre) / fit.scale, offset, usable)


def _average(
    imputations: Iterator[tuple[Table, Floats]], event: Bools, coding: Coding, fit: Fit
) -> tuple[Floats, Floats]:
    """The proxy's covariates in their own units, and its offset."""
    beta, shift = fit.coefficients, fit.point.shift
    total, risk, mass = np.zeros((3, len(event)))
    moment = np.zeros((len(event), len(beta)))
    for people, chance in imputations:
        x, offset = coding.rows_of(people)
        x -= fit.centre
        impossible = ~np.isfinite(x.sum(axis=1) + offset)  # a combination with no estimate
        x[impossible], offset[impossible], chance[impossible] = 0, 0, 0
        relative = chance * np.exp(np.clip(x @ beta + offset - shift, -300, 30))
        share = np.where(event, chance, relative)
        total, risk, mass = total + chance, risk + relative, mass + share
        moment += share[:, None] * x
    with np.errstate(all="ignore"):
        mean = moment / mass[:, None]
        return mean + fit.centre, np.log(risk / total) + shift - mean @ beta


def _within_the_sample(cohort: SampledCohort, coding: Coding) -> Table:
    """The cohort, with any column under a spline kept to the range on which it was built."""
    table = cohort.table
    splines = [e for e in coding.terms.covariates if "bs(" in e.code]
    clipped = {}
    for name in set(columns_of(splines)).difference(cohort.imputed):
        if pd.api.types.is_numeric_dtype(column := table.frame[name]):
            seen = column.iloc[cohort.sampled]
            clipped[name] = column.clip(seen.min(), seen.max())
    return table.holding(table.frame.assign(**clipped))


def _cheap_terms(cohort: SampledCohort, coding: Coding, table: Table) -> Floats:
    """The columns of the model matrix that need no expensive column."""
    terms, expensive = coding.terms, list(cohort.imputed)
    reads = {term: columns_of(terms.only([term]).covariates) for term in terms.terms}
    cheap = [term for term, names in reads.items() if set(names).isdisjoint(expensive)]
    columns = [j for term in cheap for j in coding.groups.get(terms.name_of(term), ())]
    anyone = np.full(len(table), cohort.sampled[0])
    filled = {name: table.frame[name].array.take(anyone) for name in expensive}
    x = coding.rows_of(table.holding(table.frame.assign(**filled)))[0]
    return np.nan_to_num(x[:, columns], posinf=0, neginf=0)


def _history(cohort: SampledCohort) -> list[Floats]:
    """Each row's stratum, and its person's outcome, which does not change if rows are split."""
    own = cohort.histories.span().where(cohort.histories.person)
    entry = np.zeros(len(own.exit)) if own.entry is None else own.entry
    stratum = read_strata(cohort.formula.right, cohort.table)[0]
    strata = stratum.max() + 1 if stratum.max() < _MOST_STRATA else 1
    return [entry, own.exit, own.event.astype(float), stratum[:, None] == np.arange(1, strata)]


def _fit_model(
    cohort: SampledCohort, sample: Measured, v: Floats, predictor: Floats
) -> tuple[_Imputer, Ints]:
    """Also each cohort row's place in the fit. A person's rows count once if they are alike.

    Cases say much about the people at high risk, who matter most. So they count as much as anyone,
    and the design's weights only balance the cases among themselves, and the others likewise.
    """
    z = pd.DataFrame({name: sample.table.column(name) for name in cohort.imputed})
    known = np.flatnonzero(z.notna().all(axis=1))
    described = np.column_stack([sample.person, predictor, v[cohort.sampled]])[known]
    _, first, place = np.unique(described, axis=0, return_index=True, return_inverse=True)
    rows, fitted_as = known[first], np.full(len(v), -1)
    fitted_as[cohort.sampled[known]] = place
    case = np.isin(sample.person, sample.person[sample.outcome.event])[rows]
    weight, kind = sample.weight[rows], case.astype(np.intp)
    weight = weight * post_stratification(kind, weight)[kind]
    own = v[cohort.sampled[rows]]
    return _Imputer(own, z.iloc[rows], weight, predictor[rows]), fitted_as
