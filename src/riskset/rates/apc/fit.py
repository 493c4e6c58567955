"""Age-period-cohort models of one table of rates, or of several groups' tables at once."""

import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from riskset.core.threads import one_thread
from riskset.data.errors import DataError, check_choice, check_flag
from riskset.latent.engines import Engine, Priors, read_priors
from riskset.latent.model import LatentModel, crude_rate
from riskset.latent.model_matrix import Block
from riskset.latent.random_walks import ORDERS
from riskset.rates.apc.cells import Cells, read_cells
from riskset.rates.apc.identifiability import APCModel
from riskset.rates.apc.result import APCResult
from riskset.rates.counts import refuse_unlike_rows

_SCALES = {"a": "age", "p": "period", "c": "cohort"}


def apc(
    table: Any,
    *,
    cases: str = "cases",
    exposure: str | None = "years",
    age: str = "age",
    period: str = "period",
    group: str | None = None,
    effects: str = "APC",
    correlated: bool = False,
    engine: str = "inla",
    smoothing: str | Mapping[str, str] = "rw2",
    overdispersion: bool = True,
    priors: Priors = None,
    integration: str = "auto",
    approximation: str = "simplified-laplace",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = False,
) -> APCResult:
    """Fit a Bayesian age-period-cohort model to counts of cases.

    The log rate of a cell is its group's intercept, plus smooth effects of age, period and birth
    cohort, plus a normal term of its own. Each effect is a scaled random walk that sums to zero.

    Parameters
    ----------
    table
        A pandas or Polars frame, such as `lexis` makes. Cells may be absent. Rows with the same
        age, period and group are added together.
    cases, exposure
        The columns of counts and of time at risk. With ``exposure=None`` the model is of the counts
        themselves: each "rate" is a cell's expected count, and the effects include changes in the
        size of the population. A suppressed count is blank, with the least and the greatest value
        that it can have in the columns ``cases_lower`` and ``cases_upper`` (for a count of another
        name, that name with those endings), as `rate_table` gives them. Its likelihood is the
        chance of a count within those bounds, at the rate of its cell.
    age, period
        The columns that say where each band starts, in one unit: numbers, or labels such as
        ``"40-44"``. Their widths may differ.
    group
        A column of groups, such as sex. Each group has its own intercept.
    effects
        A letter for each scale in the model: a capital if the groups share the effect, and lower
        case if each has its own. ``"ap"`` has no cohort effect; ``"aPc"`` shares the period's.
    correlated
        Whether the groups' own effects are correlated, so that they borrow from each other.
    engine
        ``"inla"`` approximates the posterior in under a second. ``"pymc"`` samples it by NUTS.
    smoothing
        ``"rw2"`` pulls an effect towards a line, ``"rw1"`` towards its neighbours, and ``"iid"``
        towards zero. A mapping such as ``{"period": "rw1"}`` changes some effects only.
    overdispersion
        Whether each cell has its own normal term.
    priors
        One of `riskset.priors` for every sd, or a mapping for some of ``"age"``, ``"period"``,
        ``"cohort"`` and ``"overdispersion"``. The default is ``pc(1, 0.01)``, which may also be
        written ``(1, 0.01)``. The mapping may give a normal prior to the ``"intercept"``, and to a
        second-order walk's own slope, as in ``"age slope"``; those are otherwise vague. For two
        correlated groups, log((1 + ρ)/(1 − ρ)) is normal with variance 5.
    integration
        How INLA averages over the sds and correlations: on a ``"grid"``, or at the few points of a
        central composite design, ``"ccd"``. ``"auto"`` takes the grid for one of them, and
        for two unless the model has over 500 coefficients.
    approximation
        INLA's marginals: ``"simplified-laplace"``, or ``"gaussian"``, which is off-centre when
        counts are small.
    draws, chains, seed, progress
        For PyMC. By default it makes 3,000 draws in all, and more if they have not mixed.

    Returns
    -------
    APCResult

    Raises
    ------
    DataError
        If the table cannot be analysed as given. That includes blank counts with no bounds that
        seem to have been suppressed, and cases so few that a slope could be infinite.

    Warns
    -----
    ConvergenceWarning
        If the engine's checks fail, or a term rests on a single case.

    Examples
    --------
    >>> import pandas as pd, riskset as rs
    >>> cells = [(a, p, 2 ** (a // 10), 1e4) for a in (40, 50, 60, 70) for p in (1990, 2000, 2010)]
    >>> table = pd.DataFrame(cells, columns=["age", "period", "cases", "years"])
    >>> round(float(rs.apc(table, effects="ap").summary().loc["age slope", "ratio"]), 2)
    1.07
    """
    runner = Engine.of(
        engine, integration, approximation, draws=draws, chains=chains, seed=seed, progress=progress
    )
    check_flag("correlated", correlated)
    check_flag("overdispersion", overdispersion)
    if not isinstance(effects, str) or not effects or not re.fullmatch("a?p?c?", effects.lower()):
        raise DataError(
            'effects must be some of the letters a, p and c, in that order, such as "ap" or '
            f'"aPc"; got {effects!r}.'
        )
    cells = read_cells(table, cases=cases, exposure=exposure, age=age, period=period, group=group)
    refuse_unlike_rows(cells.counts)
    if correlated and (len(cells.groups) < 2 or effects.isupper()):
        raise DataError(
            "correlated=True links the groups' own effects, so it needs a group column with two "
            "or more groups, and a lower-case letter in effects."
        )
    describe = partial(
        _describe,
        letters=effects,
        correlated=correlated,
        smoothing=_copied(smoothing),
        overdispersion=overdispersion,
        priors=_copied(priors),
    )
    columns = {"exposure": exposure, "age": age, "period": period, "group": group}
    return _fit(cells, describe, runner, columns)


def _copied(choice: Any) -> Any:
    """A copy that the user cannot change later, and that can be sent to another process."""
    return deepcopy(dict(choice) if isinstance(choice, Mapping) else choice)


def _fit(
    cells: Cells,
    describe: "partial[LatentModel]",
    runner: Engine,
    columns: Mapping[str, str | None],
) -> APCResult:
    with one_thread():
        model = describe(cells)
        runner.require_room(model)
        layout = APCModel(cells, model)
        terms = layout.terms()
        watched = layout.identified(terms.rows)
    return APCResult(
        effects=describe.keywords["letters"],
        correlated=bool(describe.keywords["correlated"]),
        engine=runner.name,
        _columns=columns,
        _refit=partial(_refit, describe=describe, runner=runner, columns=columns),
        _layout=layout,
        _posterior=runner.fit(
            layout.model,
            dict(zip(terms.index[watched], terms.rows[watched], strict=True)),
            whole=True,
        ),
        _terms=terms,
        _constant=cells.counts.constant(model.exposure),
    )


def _refit(table: Any, runner: Engine, by_inla: bool = False, **model: Any) -> APCResult:
    """Fit the same model to a table from `Cells.before`."""
    if by_inla:
        runner = replace(runner, name="inla", sampling=replace(runner.sampling, draws=None))
    names = {"cases": "cases", "exposure": "years", "age": "age", "period": "period"}
    return _fit(read_cells(table, **names, group="group"), runner=runner, **model)


def _describe(
    cells: Cells,
    letters: str,
    correlated: bool,
    smoothing: str | Mapping[str, str],
    overdispersion: bool,
    priors: Priors,
) -> LatentModel:
    names = [_SCALES[letter] for letter in letters.lower()]
    kinds = dict(smoothing) if isinstance(smoothing, Mapping) else dict.fromkeys(names, smoothing)
    for name, kind in kinds.items():
        check_choice("Each key of smoothing", name, names)
        check_choice("smoothing", kind, ORDERS)
    _check_scales(cells, names)
    orders = {name: ORDERS[kinds.get(name, "rw2")] for name in names}
    chosen = read_priors(priors, orders, noise=bool(overdispersion))
    effects = []
    for letter, name in zip(letters, names, strict=True):
        scale, groups = cells.scales[name], len(cells.groups) if letter.islower() else 1
        index = scale.index + (groups > 1) * cells.group * len(scale.knots)
        effect = chosen.effect(name, scale.knots, index)
        effects.append(replace(effect, groups=groups, correlated=correlated and groups > 1))
    fixed = Block(cells.group, np.eye(len(cells.groups)))
    levels = chosen.of_fixed(len(cells.groups), crude_rate(cells.counts.rough, cells.exposure))
    censored = cells.counts.censored
    return LatentModel(
        cells.counts.cases, cells.exposure, fixed, effects, chosen.noise, levels, censored
    )


def _check_scales(cells: Cells, names: list[str]) -> None:
    lone = [name for name, scale in cells.scales.items() if len(scale.knots) == 1]
    if lone and (len(names) > 1 or names[0] in lone):
        raise DataError(
            f"The table has one {lone[0]} only, so it can support one effect, on another scale. "
            f'Use effects="{"p" if lone[0] == "age" else "a"}", or a table with more levels.'
        )
