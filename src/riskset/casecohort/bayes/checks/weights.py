"""Sampling weights, estimated from who was measured.

The sampling may have depended on anything in the table: a stratum, an auxiliary variable, or, in a
nested case-control sample, the length of follow-up. Cases and non-cases are taken separately.
"""

import numpy as np
from scipy import special

from riskset.casecohort.bayes.checks.working import smooth_values
from riskset.casecohort.bayes.reading import Study
from riskset.casecohort.imputation.basis import Basis
from riskset.casecohort.imputation.regressions import Multinomial
from riskset.data.arrays import Bools, Floats, Ints

_EVIDENT = 0.01  # the p-value below which sampling is taken to depend on a column
_GROUPS = 5  # into which a column is cut for that test
_MOST_FITTED = 4000  # of the measured, and of the unmeasured, to whom the chances are fitted


def estimate_weights(study: Study) -> Floats:
    """How many people each person stands for, or would have stood for if measured."""
    risk_sets = study.risk_sets
    deaths = np.bincount(risk_sets.stop[risk_sets.event] - 1)
    # A control's chance of being drawn grows with the Nelson-Aalen hazard of their follow-up.
    exposure = risk_sets.sum_while_at_risk(deaths / risk_sets.sum_at_risk(np.ones(len(study.w))))
    at_risk = exposure > 0
    log_exposure = np.log(np.where(at_risk, exposure, 1))
    known = np.column_stack([log_exposure, study.w, study.auxiliary, *study.design.values()])
    weight = np.ones(len(known))
    for group in (risk_sets.event, at_risk & ~risk_sets.event):
        measured = study.measured[group]
        if measured.any() and not measured.all():
            weight[group] = _weights_within(known[group], measured)
    return weight


def _weights_within(known: Floats, measured: Bools) -> Floats:
    """One plus the odds of being unmeasured, by a penalised logistic regression."""
    odds = np.ones(len(measured))
    relevant = [j for j, column in enumerate(known.T) if _predicts(column, measured)]
    if relevant:
        known = known[:, relevant]
        # Thinning either side moves only the intercept, which is set again below.
        rows = np.concatenate([_thinned(measured), _thinned(~measured)])
        basis = Basis.of(known[rows])
        level = (~measured[rows]).astype(np.intp)
        fit = Multinomial.of(basis.expand(known[rows]), basis.block, level, 2)
        log_odds = smooth_values(basis, known, fit.coefficients[0])
        odds = np.exp(np.minimum(log_odds, log_odds[measured].max()))
    return np.asarray(1 + odds * np.count_nonzero(~measured) / odds[measured].sum())


def _predicts(column: Floats, measured: Bools) -> bool:
    """Pearson's test of whether the share measured differs between groups of the column."""
    cuts = np.unique(column)
    if len(cuts) > _GROUPS:
        cuts = np.quantile(column, np.arange(1, _GROUPS) / _GROUPS)
    group, share = np.searchsorted(cuts, column), measured.mean()
    size, count = np.bincount(group), np.bincount(group, measured)
    size, count = size[size > 0], count[size > 0]
    if len(size) == 1:
        return False
    chi2 = np.sum((count - share * size) ** 2 / size) / (share * (1 - share))
    return bool(special.chdtrc(len(size) - 1, chi2) < _EVIDENT)


def _thinned(who: Bools) -> Ints:
    rows = np.flatnonzero(who)
    if len(rows) <= _MOST_FITTED:
        return rows
    return rows[np.linspace(0, len(rows) - 1, _MOST_FITTED).astype(np.intp)]
