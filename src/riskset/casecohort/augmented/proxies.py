"""One row of covariates for each person that does, near β, what their imputations would do.

Someone at risk enters the score only through r = exp(x'β) and r x. So a single row with covariates
E[r x] / E[r], and an offset that makes its relative risk E[r], stands for all their imputations.
A case counts mostly through x itself, and has E[x].
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskset.casecohort.augmented.cohort import Cohort
from riskset.casecohort.augmented.model import WorkingModel
from riskset.casecohort.imputation.distinct import distinct_rows
from riskset.core.fitting import Fit
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.formulas.covariates import Coding
from riskset.data.formulas.expressions import columns_of
from riskset.data.formulas.strata import read_strata
from riskset.data.table import Table
from riskset.design.base import Measured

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


def find_proxies(
    cohort: Cohort, sample: Measured, coding: Coding, fit: Fit, auxiliary: Floats
) -> Proxies:
    """Fit the working model to the sample, and impute everyone who is not ``certain``."""
    histories, table = cohort.histories, _within_the_sample(cohort, coding)
    event = histories.span().event[histories.person]  # in all of a case's rows, however cut
    x = np.zeros((len(table), len(coding.names)))
    offset = np.zeros(len(table))
    x[cohort.sampled], offset[cohort.sampled] = coding.rows_of(sample.table)
    if cohort.expensive:
        v = np.column_stack([_cheap_terms(cohort, coding, table), auxiliary, *_history(cohort)])
        model, fitted_as = _fit_model(cohort, sample, v, x[cohort.sampled] @ fit.coefficients)
    unknown = np.flatnonzero(~cohort.certain)
    for start in range(0, len(unknown), _BLOCK):
        rows = unknown[start : start + _BLOCK]
        people = table.holding(table.frame.iloc[rows])
        if cohort.expensive:
            imputed = _Imputed(model, coding, fit)
            x[rows], offset[rows] = imputed.average(people, v[rows], fitted_as[rows], event[rows])
        else:
            x[rows], offset[rows] = coding.rows_of(people)
    usable = np.isfinite(x).all(axis=1) & np.isfinite(offset)
    return Proxies((x - fit.centre) / fit.scale, offset, usable)


@dataclass(frozen=True)
class _Imputed:
    model: WorkingModel
    coding: Coding
    fit: Fit

    def average(
        self, people: Table, v: Floats, fitted_as: Ints, event: Bools
    ) -> tuple[Floats, Floats]:
        """The proxy's covariates in their own units, and its offset."""
        beta, centre = self.fit.coefficients, self.fit.centre
        total, risk, mass = np.zeros((3, len(people)))
        moment = np.zeros((len(people), len(beta)))
        for codes, chance in self.model.imputations(v, fitted_as):
            values = {name: self.model.values(name, own).array for name, own in codes.items()}
            x, offset = self.coding.rows_of(people.holding(people.frame.assign(**values)))
            x -= centre
            impossible = ~np.isfinite(x.sum(axis=1) + offset)  # a combination with no estimate
            x[impossible], offset[impossible], chance[impossible] = 0, 0, 0
            relative = chance * np.exp(np.clip(x @ beta + offset - self.fit.point.shift, -300, 30))
            share = np.where(event, chance, relative)
            total, risk, mass = total + chance, risk + relative, mass + share
            moment += share[:, None] * x
        with np.errstate(all="ignore"):
            mean = moment / mass[:, None]
            return mean + centre, np.log(risk / total) + self.fit.point.shift - mean @ beta


def _within_the_sample(cohort: Cohort, coding: Coding) -> Table:
    """The cohort, with any column under a spline kept to the range on which it was built."""
    table = cohort.everyone.table
    splines = [e for e in coding.terms.covariates if "bs(" in e.code]
    clipped = {}
    for name in set(columns_of(splines)).difference(cohort.expensive):
        if pd.api.types.is_numeric_dtype(column := table.frame[name]):
            seen = column.iloc[cohort.sampled]
            clipped[name] = column.clip(seen.min(), seen.max())
    return table.holding(table.frame.assign(**clipped))


def _cheap_terms(cohort: Cohort, coding: Coding, table: Table) -> Floats:
    """The columns of the model matrix that need no expensive column."""
    terms, expensive = coding.terms, list(cohort.expensive)
    reads = {term: columns_of(terms.only([term]).covariates) for term in terms.terms}
    cheap = [term for term, names in reads.items() if set(names).isdisjoint(expensive)]
    columns = [j for term in cheap for j in coding.groups.get(terms.name_of(term), ())]
    anyone = np.full(len(table), cohort.sampled[0])
    filled = {name: table.frame[name].array.take(anyone) for name in expensive}
    x = coding.rows_of(table.holding(table.frame.assign(**filled)))[0]
    return np.nan_to_num(x[:, columns], posinf=0, neginf=0)


def _history(cohort: Cohort) -> list[Floats]:
    """Each row's stratum, and its person's outcome, which does not change if rows are split."""
    own = cohort.histories.span().where(cohort.histories.person)
    entry = np.zeros(len(own.exit)) if own.entry is None else own.entry
    stratum = read_strata(cohort.cheap.right, cohort.everyone.table)[0]
    strata = stratum.max() + 1 if stratum.max() < _MOST_STRATA else 1
    return [entry, own.exit, own.event.astype(float), stratum[:, None] == np.arange(1, strata)]


def _fit_model(
    cohort: Cohort, sample: Measured, v: Floats, predictor: Floats
) -> tuple[WorkingModel, Ints]:
    """Also each cohort row's place in the fit. A person's rows count once if they are alike.

    Cases say much about the people at high risk, who matter most. So they count as much as anyone,
    and the design's weights only balance the cases among themselves, and the others likewise.
    """
    z = pd.DataFrame({name: sample.table.column(name) for name in cohort.expensive})
    known = np.flatnonzero(z.notna().all(axis=1))
    described = np.column_stack([sample.person, predictor, v[cohort.sampled]])[known]
    first, place = distinct_rows(described)
    rows, fitted_as = known[first], np.full(len(v), -1)
    fitted_as[cohort.sampled[known]] = place
    case = np.isin(sample.person, sample.person[sample.outcome.event])[rows]
    weight, kind = sample.weight[rows], case.astype(np.intp)
    weight = weight * np.bincount(kind)[kind] / np.bincount(kind, weight)[kind]
    own = v[cohort.sampled[rows]]
    return WorkingModel.of(own, z.iloc[rows], weight, predictor[rows]), fitted_as
