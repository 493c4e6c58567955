"""How one column enters a model, and the rows of the model matrix as it varies."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, listing, suggestion
from riskset.data.table import Table
from riskset.data.weighted_quantiles import weighted_quantiles
from riskset.formula.covariates import Coding
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.factors import joined
from riskset.inference.linear_predictor import LinearPredictor


@dataclass(frozen=True)
class Exposure:
    """A column of a fit. ``at`` has the values of the columns with which it interacts."""

    name: str
    predictor: LinearPredictor
    at: Mapping[str, Any]

    @classmethod
    def of(cls, name: str, predictor: LinearPredictor, at: Any) -> Self:
        """Check that the model gives this column one curve."""
        coding, tables = predictor.coding, predictor.tables
        terms = coding.terms
        if name in columns_of([*terms.strata, *terms.offsets]):
            raise DataError(
                f"{name!r} is in strata() or offset(), so the fit does not estimate its whole "
                "effect. Refit with it in ordinary terms alone."
            )
        if name in columns_of(e for kind, e in terms.smooths if kind == "iid"):
            raise DataError(
                f"{name!r} is in iid(), whose levels have no order. The fit's effect() gives each "
                f"level's ratio. For a curve, refit with rw2({name})."
            )
        if name not in (columns := columns_of(terms.covariates)):
            raise DataError(
                f"Name a column that the model's terms read: {listing(columns, most=12)}; got "
                f"{name!r}.{suggestion(name, columns)}"
            )
        if tables[0].column(name).dtype.kind not in "iuf":
            raise DataError(
                f"{name!r} does not hold numbers, so it has no dose-response curve. The fit's "
                "summary() has its ratios, and wald_tests() tests them."
            )
        if name in columns_of(coding.absorbed):
            raise DataError(
                f"The baseline hazard absorbs {name!r}, so it has no dose-response curve. Trace a "
                f"column that it modifies, with at={{{name!r}: ...}}."
            )
        predictor.refuse_unidentified(name)
        return cls(name, predictor, _read_modifiers(name, coding, at))

    @property
    def coding(self) -> Coding:
        """The fit's."""
        return self.predictor.coding

    @cached_property
    def tables(self) -> Sequence[Table]:
        """The rows that were fitted."""
        return self.predictor.tables_with(self.name)

    @cached_property
    def people(self) -> pd.DataFrame:
        """The ``value``, ``weight`` and ``event`` of each fitted row, and any ``group``."""
        frames = []
        for table in self.tables:
            values = table.numbers(table.column(self.name), self.name)
            weight, event = self.predictor.weights_and_events(table)
            frame = pd.DataFrame({"value": values, "weight": weight, "event": event})
            if self.is_grouped:
                frame["group"] = joined(
                    *(e.evaluate(self._frozen(table)) for e in self._factors)
                ).array
            frames.append(frame[np.isfinite(values)])
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def is_grouped(self) -> bool:
        """Whether the model knows only which group a value is in."""
        others = [e for e in self._factors if e.code not in self.coding.levels]
        if self.walks or any(e.columns != (self.name,) for e in self._factors):
            return False
        values = [e.term(self._frozen(self.tables[0])) for e in others]
        return all(isinstance(value, pd.Series) and value.dtype == bool for value in values)

    @property
    def walks(self) -> list[Expression]:
        """The arguments of any random walks along it, such as ``log(x)`` in ``rw2(log(x))``."""
        return [e for _, e in self.coding.terms.smooths if self.name in e.columns]

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        """The cohort's."""
        return _quantiles(self.people, probabilities)

    def groups(self) -> pd.DataFrame:
        """Each group's values, share of the cohort and events, from the lowest group up."""
        rows = {
            str(label): {
                "lowest": own["value"].min(),
                "median": _quantiles(own, [0.5])[0],
                "highest": own["value"].max(),
                "share": own["weight"].sum() / self.people["weight"].sum(),
                "events": round(own["event"].sum() / len(self.tables)),
            }
            for label, own in self.people.groupby("group", observed=True)
        }
        return pd.DataFrame.from_dict(rows, orient="index").sort_values("lowest")

    def rows(self, values: Floats) -> Floats:
        """The model matrix of people who differ in nothing but these values."""
        return self.predictor.rows(self.coding.people(self._alike(values), strata=False))

    def scales(self, values: Floats) -> Iterator[tuple[str, Floats]]:
        """What a curve might be straight in: the column, what is smoothed, or the logarithm."""
        people = self.coding.people(self._alike(values), strata=False).table
        for argument in self.walks:
            yield argument.text, people.numbers(argument.evaluate(people), argument.text)
        yield self.name, values
        for call, argument in self._calls():
            if "knots" in self._state(call):
                yield argument.text, people.numbers(argument.evaluate(people), argument.text)
        if (values > 0).all():
            yield f"log({self.name})", np.log(values)

    @property
    def knots(self) -> dict[str, Floats]:
        """Those of any spline, by what it is a spline of, such as ``log(x)``."""
        found = [(of.text, self._state(call).get("knots")) for call, of in self._calls()]
        return {text: np.unique(knots) for text, knots in found if knots is not None}

    @property
    def cut_points(self) -> dict[str, Floats]:
        """Those of any quantile groups, likewise."""
        cuts = self.coding.memory.cuts
        return {of.text: cuts[call].points for call, of in self._calls() if call in cuts}

    @property
    def _factors(self) -> list[Expression]:
        return [e for e in self.coding.terms.factors.values() if self.name in e.columns]

    def _calls(self) -> Iterator[tuple[str, Expression]]:
        """The text of each call on the column, with its first argument."""
        for factor in self._factors:
            for node in () if factor.is_column else ast.walk(ast.parse(factor.code)):
                if isinstance(node, ast.Call) and node.args:
                    argument = Expression.of(ast.unparse(node.args[0]), factor.names)
                    if self.name in argument.columns:
                        yield factor.names.restore(ast.unparse(node)), argument

    def _state(self, call: str) -> Mapping[str, Any]:
        state = self.coding.memory.found.get(call)
        return state if isinstance(state, dict) else {}

    def _frozen(self, table: Table) -> Table:
        return replace(table, memory=self.coding.memory)

    def _alike(self, values: Floats) -> pd.DataFrame:
        """Copies of one fitted row. Its other covariates cancel from every ratio."""
        copies = self.tables[0].frame.iloc[np.zeros(len(values), dtype=np.intp)]
        return copies.assign(**{**self.at, self.name: values}).set_axis(values)


def _quantiles(people: pd.DataFrame, probabilities: ArrayLike) -> Floats:
    """A group that has no weight, such as one of matched cases alone, counts its rows."""
    weight = people["weight"].to_numpy() if people["weight"].any() else np.ones(len(people))
    return weighted_quantiles(people["value"].to_numpy(), weight, probabilities)


def _read_modifiers(name: str, coding: Coding, at: Any) -> dict[str, Any]:
    terms = coding.terms
    reads = [columns_of(terms.only([term]).covariates) for term in terms.terms]
    reads += [list(e.columns) for _, e in terms.smooths]
    needed = list(dict.fromkeys(c for read in reads if name in read for c in read if c != name))
    at = {} if at is None else at
    if not isinstance(at, Mapping) or any(map(pd.api.types.is_list_like, at.values())):
        raise DataError('at must give one value for each column, as in at={"sex": "F"}.')
    if unknown := [column for column in at if column == name or column not in terms.columns]:
        raise DataError(
            f"at is for the model's other columns, and has {listing(unknown)}. Give the values of "
            f"{name!r} itself as values=[...]."
        )
    if absent := [column for column in needed if column not in at]:
        example = {column: coding.fitted.column(column).head(1).tolist()[0] for column in needed}
        raise DataError(
            f"The effect of {name!r} depends on {listing(absent)} in this model. Say whose curve "
            f"you want, as in at={example}."
        )
    return {column: at[column] for column in needed}
