"""The quantities of an age-period-cohort model, and which of them the data can identify."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints, text_index
from riskset.data.errors import DataError, check_choice
from riskset.latent.coefficients import Combinations
from riskset.latent.model import LatentModel
from riskset.latent.model_matrix import ModelMatrix
from riskset.latent.random_walks import slope_weights
from riskset.rates.apc.cells import Cells


class APCModel:
    """A table's cells together with their model. Every quantity is a combination of its x."""

    def __init__(self, cells: Cells, model: LatentModel) -> None:
        self.cells, self.model = cells, model
        self.saturated = len(model.effects) == 3

    def terms(self) -> Combinations:
        """Each group's level and slopes, in the combinations that are identified.

        Adding a line to the cohort effect is the same as adding it to the period effect and taking
        it from the age effect. The cohort's slope is therefore moved into those two.
        """
        scales, groups = self.cells.scales, self.cells.groups
        slope = {name: self._slopes(name) for name in scales}
        centre = {name: scale.knots.mean() for name, scale in scales.items()}
        lag = centre["period"] - centre["age"] - centre["cohort"]
        parts = {"intercept": self.intercepts + lag * slope["cohort"]}
        for term, name, sign in [("age slope", "age", -1), ("drift", "period", 1)]:
            if len(scales[name].knots) > 1 and {name, "cohort"} & set(self.model.effects):
                parts[term] = slope[name] + sign * slope["cohort"]
        names, rows = [], []
        for term, part in parts.items():
            shared = np.abs(part - part[0]).max() <= 1e-12
            names += [term] if shared else [f"{term}[{group}]" for group in groups]
            rows += [part[0]] if shared else list(part)
        offset = np.array([self.model.crude * name.startswith("intercept") for name in names])
        return Combinations(text_index(names, "term"), np.array(rows), offset)

    def effect(self, name: str) -> Combinations:
        """An effect at each level, less its straight line where all three scales are present."""
        values, knots = self.values(name), self.cells.scales[name].knots
        if self.saturated:
            slopes = self._slopes(name)[: len(values), None]
            values = values - (knots - knots.mean())[:, None] * slopes
        return self.labelled(name, values)

    def second_differences(self, name: str, lag: int) -> Combinations:
        """The change over ``lag`` levels, less the change over the ``lag`` before, at that pace."""
        values, knots = self.values(name), self.cells.scales[name].knots
        if len(knots) <= 2 * lag:
            raise DataError(f"{name} has {len(knots)} levels, too few for a lag of {lag}.")
        change, span = values[:, lag:] - values[:, :-lag], knots[lag:] - knots[:-lag]
        bend = change[:, lag:] - change[:, :-lag] * (span[lag:] / span[:-lag])[:, None]
        return self.labelled(name, bend, slice(lag, -lag))

    def relative_risk(self, name: str, reference: int) -> Combinations:
        """(4.5) and (4.6): the other effects sum to zero, so they vanish from the average."""
        values = self.intercepts[:, None] + self.values(name)
        others = [g for g in range(len(values)) if g != reference]
        labels = [[self.cells.groups[g] for g in others], self.cells.scales[name].labels]
        index = pd.MultiIndex.from_product(labels, names=["group", name])
        return Combinations(index, (values[others] - values[reference]).reshape(len(index), -1))

    def identified(self, rows: Floats) -> Bools:
        """Whether each combination is fixed by the rates alone, with no help from the prior."""
        scale, null = self._null_space
        rows = rows / scale
        return np.asarray(
            np.linalg.norm(rows @ null, axis=1) <= 1e-6 * np.linalg.norm(rows, axis=1)
        )

    def explanation(self) -> str:
        """What is identified, in words."""
        effects = self.model.effects.values()
        text, expected = "Every effect is identified.", 0
        if self.saturated:
            expected = min(effect.groups for effect in effects)
            text = (
                "Cohort is period minus age, so the three effects' own slopes are not identified, "
                "and effects are given with their straight lines removed. Rates, second "
                "differences, the age slope and the drift are identified."
            )
            if len(self.cells.groups) > 1:
                text += (
                    " So are relative risks, because the groups share an effect."
                    if expected == 1
                    else " Relative risks along one scale are not, because no effect is shared."
                )
        if self._null_space[1].shape[1] <= expected:
            return text
        steps = [np.diff(self.cells.scales[name].knots) for name in ("age", "period")]
        unequal = all(map(len, steps)) and not np.isclose(np.median(steps[0]), np.median(steps[1]))
        cause = (
            "The age bands and periods have unequal widths, so a repeating pattern can move "
            "between the cohort effect and another without changing any rate."
            if unequal
            else "The table's shape lets further patterns move between the effects."
        )
        return (
            f"{cause} Only the smoothing prior settles that: rely on the rates, and on rows marked "
            "identified, such as second differences at a lag that spans the wider band."
            + (f" {text.partition(' Rates,')[0]}" if self.saturated else "")
        )

    @cached_property
    def _null_space(self) -> tuple[Floats, Floats]:
        """A scale for each coefficient, and the directions in which no rate changes.

        Each group is given every cell that any group has. A gap in one group is filled by
        smoothing, like any empty cell, and shows in a wider interval.
        """
        scales, groups = self.cells.scales, len(self.cells.groups)
        pairs = scales["age"].index * len(scales["period"].knots) + scales["period"].index
        seen = np.flatnonzero(self.cells.exposure > 0)
        first = seen[np.unique(pairs[seen], return_index=True)[1]]
        cell: Ints = np.tile(first, groups)
        group = np.repeat(np.arange(groups), len(first))
        blocks = [replace(self.model.fixed, index=group)]
        for name, effect in self.model.effects.items():
            index = scales[name].index[cell] + (effect.groups > 1) * group * len(effect.knots)
            blocks.append(replace(effect.block, index=index))
        return ModelMatrix(blocks).null_space()

    @property
    def intercepts(self) -> Floats:
        """Group × coefficient."""
        return np.eye(len(self.cells.groups), self.model.width)

    def values(self, name: str) -> Floats:
        """Group × level × coefficient; a shared effect has one group."""
        check_choice("The effect", name, list(self.model.effects))
        effect = self.model.effects[name]
        return self.model.values_of(name).reshape(effect.groups, len(effect.knots), -1)

    def _slopes(self, name: str) -> Floats:
        """Each group's least-squares slope of an effect, which is 0 if the model lacks it."""
        slopes = np.zeros_like(self.intercepts)
        if effect := self.model.effects.get(name):
            by_group = effect.basis.reshape(effect.groups, len(effect.knots), -1)
            slopes[:, self.model.spans[name]] = slope_weights(effect.knots) @ by_group
        return slopes

    def labelled(
        self, name: str, values: Floats, levels: slice | Ints = slice(None)
    ) -> Combinations:
        """Name the rows of an array like `values`, which may have some of the levels only."""
        index = pd.Index(self.cells.scales[name].labels, name=name)[levels]
        if len(values) > 1:
            index = pd.MultiIndex.from_product([self.cells.groups, index], names=["group", name])
        return Combinations(index, values.reshape(len(index), -1))
