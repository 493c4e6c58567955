"""The log rates of rows that were not fitted, as a design and some variance of their own."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import listing, warn
from riskset.data.formulas.people import ColumnType, People
from riskset.data.table import Table
from riskset.latent.covariates import Covariates, Smooth
from riskset.latent.design import Block, Design
from riskset.latent.model import NOISE, Effect, LatentModel
from riskset.latent.walks import variance_beyond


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
    design: Design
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
        return cls(people, Design(blocks), unseen, extrapolated)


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
    values, knots, basis = smooth.expression.evaluate(table), effect.knots, effect.basis
    numbers = table.numbers(values, effect.name)
    table.refuse(~np.isfinite(numbers), f"{effect.name!r} is infinite or undefined", "Correct it.")
    places, index = np.unique(numbers, return_inverse=True)
    rows = np.column_stack([np.interp(places, knots, column) for column in basis.T])
    before, after = np.maximum(smooth.span[0] - places, 0), np.maximum(places - smooth.span[1], 0)
    if effect.order == 2:
        slopes = np.diff(basis, axis=0) / np.diff(knots)[:, None]
        rows += np.outer(after, slopes[-1]) - np.outer(before, slopes[0])
    return Block(index, rows), variance_beyond(knots, before + after, effect.order)[index]
