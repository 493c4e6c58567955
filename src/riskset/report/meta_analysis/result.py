"""The result of a meta-analysis: its tables and forest plot, and the pooled regression."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice, column_names, listing
from riskset.data.table import Table
from riskset.formula.covariates import Coding
from riskset.formula.new_people import People
from riskset.inference.coefficients import effects_table, normal_intervals
from riskset.inference.linear_predictor import LinearPredictor
from riskset.inference.printing import format_p
from riskset.inference.regression import Regression
from riskset.inference.student_t import StudentCoefficients, t_summary
from riskset.report.meta_analysis.centres import SEND_COVARIANCE, Centres
from riskset.report.meta_analysis.comparability import unshared_offsets
from riskset.report.meta_analysis.random_effects import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRINTED, _DRAWN = 10, 5


@dataclass(frozen=True)
class PooledModel:
    """The coding of a fit that has every pooled term, and the rows of all the fits as one table."""

    coding: Coding
    names: list[str]
    table: Table
    weight: Floats
    events: Floats
    unshared_offsets: list[str]

    @classmethod
    def of(cls, centres: Centres, terms: pd.Index) -> Self | None:
        """``None`` if there is no such fit. One with smooth terms has effects beyond its names."""
        predictors = [centre.predictor for centre in centres.values() if centre.predictor]
        for first in sorted(
            predictors, key=lambda p: (len(p.coding.names), p.coding.terms.columns)
        ):
            coding = first.coding
            names = ["intercept"] * ("intercept" in first.coefficients.names) + [*coding.names]
            if terms.isin(names).all() and not coding.terms.smooths:
                every = [first, *(other for other in predictors if other is not first)]
                frames = [p.tables[0].frame.reindex(columns=coding.terms.columns) for p in every]
                rows = pd.concat(frames, ignore_index=True)
                weight, events = np.hstack([p.weights_and_events(p.tables[0]) for p in every])
                table = Table(rows, rows.index, rows.index)
                return cls(coding, names, table, weight, events, sorted(unshared_offsets(centres)))
        return None


@dataclass(frozen=True)
class _ModelCoefficients(StudentCoefficients):
    """In the order of a `PooledModel`, some of whose terms may have been ``left_out``."""

    left_out: Sequence[str]

    def mean(self, contrasts: Floats) -> Floats:
        used = np.count_nonzero(contrasts, axis=0)
        if needed := [name for name in self.left_out if used[self.names.index(name)]]:
            raise DataError(f"That needs {listing(needed)}, which terms= left out of the pooling.")
        return super().mean(contrasts)


@dataclass(frozen=True, kw_only=True)
class _PooledPredictor(LinearPredictor):
    model: PooledModel
    pooled: Sequence[str]

    def values(self, people: People) -> Floats:
        if odd := self.model.unshared_offsets:
            raise DataError(
                f"Only some fits have the offset {listing(odd)}, so they have no one linear "
                "predictor. Write the same in every formula, or use contrast."
            )
        return super().values(people)

    def weights_and_events(self, table: Table) -> tuple[Floats, Floats]:
        return self.model.weight, self.model.events

    def hypotheses(self) -> dict[str, Floats]:
        """Of the pooled terms alone, in the order of the summary."""
        order = [self.model.names.index(name) for name in self.pooled]
        own = {term: c[:, order] for term, c in super().hypotheses().items()}
        return {term: c for term, c in own.items() if c.any(axis=1).all()}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledResult(Regression):
    """Estimates that combine several centres', as `pool` returns them.

    ``covariance`` and ``contrast`` need every centre's covariance. ``wald_tests``, ``predict`` and
    ``dose_response`` also need one centre's fit itself, which says how the terms are made. A
    curve's default reference and values are percentiles of all the fits' people together, so the
    result holds their covariates. Its summary does not.

    Attributes
    ----------
    centres : tuple
        Their names.
    """

    centres: tuple[object, ...]
    _RATIO: str | None
    _method: Method
    _estimates: pd.DataFrame
    _errors: pd.DataFrame
    _weights: Floats
    _pooled: pd.DataFrame
    _tests: pd.DataFrame
    _covariance: Floats | None
    _without_covariance: tuple[object, ...]
    _centred: tuple[str, ...]
    _model: PooledModel | None

    @property
    def converged(self) -> bool:
        """Whether every term has an estimate from some centre."""
        return bool(self._pooled["estimate"].notna().all())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term.

        Returns
        -------
        pandas.DataFrame
            The columns of `CoxResult.summary`, and for scans ``q`` and ``p_wald`` as well.
            ``centres`` counts the fits with an estimate. ``cochran_q`` and ``p_heterogeneity`` test
            whether they differ by more than chance. ``i2`` is the share of their variation, from 0
            to 1, that chance does not explain. For the terms of a curve, those three are the whole
            curve's. ``tau2`` is the variance of the centres' true coefficients. For an intercept,
            or a main effect that is in an interaction, all four are at the covariates' mean.
        """
        pooled = self._pooled
        estimate, se, df, q, q_df = pooled[["estimate", "se", "df", "q", "q_df"]].to_numpy().T
        table = effects_table([""] * len(se), t_summary(estimate, se, df, level), self._RATIO)
        return table.set_axis(pooled.index).assign(
            **self._tests,
            centres=pooled["centres"],
            cochran_q=q,
            p_heterogeneity=special.chdtrc(q_df, q),
            i2=1 - q_df / np.maximum(q, q_df),
            tau2=pooled["tau2"],
        )

    def by_centre(self, level: float = 0.95) -> pd.DataFrame:
        """Each centre's estimates, with normal intervals and its share of each term's weight.

        A curve's weights are matrices, and the share given is the mean of a matrix's diagonal. The
        shares of an intercept, or of a main effect in an interaction, are at the covariates' mean.
        """
        estimate, se = (frame.to_numpy(float).ravel() for frame in (self._estimates, self._errors))
        terms = self._pooled.index
        codes = np.indices(self._errors.shape).reshape(2, -1)
        index = pd.MultiIndex([terms, self._errors.columns], codes, names=[terms.name, "centre"])
        table = effects_table([""] * len(se), normal_intervals(estimate, se, level), self._RATIO)
        return table.set_axis(index).assign(weight=self._weights.ravel())

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a forest plot: each centre's effect, with a diamond for the pooled one.

        Parameters
        ----------
        terms
            Which to draw. By default, all but an intercept if there are at most five, or else the
            five with the smallest p-values.
        level
            The level of the intervals.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.forest import pooled_forest

        summary = self.summary(level).dropna(subset="estimate")
        if terms is not None:
            summary = summary.loc[chosen_terms(terms, summary.index)]
        elif len(summary) > 1:
            summary = summary.drop(index="intercept", errors="ignore")
            summary = summary.nsmallest(_DRAWN, "p") if len(summary) > _DRAWN else summary
        return pooled_forest(summary, self.by_centre(level), level, self._RATIO, ax)

    @property
    def _distribution(self) -> StudentCoefficients:
        if "q" in self._tests:
            raise DataError(
                "A scan's exposures are in separate regressions, so they have no covariance or "
                "curve. Fit the ones that matter by cox in each centre, and pool those fits."
            )
        if self._covariance is None:
            raise DataError(
                f"{listing(self._without_covariance)} came with no covariance, so only the summary "
                f"can be pooled. {SEND_COVARIANCE}"
            )
        estimate, df = self._pooled[["estimate", "df"]].to_numpy().T
        names = self._pooled.index.tolist()
        return StudentCoefficients(names, estimate, self._covariance, df, hotelling=True)

    @property
    def _predictor(self) -> LinearPredictor:
        own, model = self._distribution, self._model
        if model is None:
            raise DataError(
                "That needs one centre's fit itself, with every pooled term and no smooth one, to "
                "say how the terms are made. Pass such a fit, name fewer terms with terms=[...], "
                "or use contrast."
            )
        order = self._pooled.index.get_indexer(pd.Index(model.names))
        left_out = [name for name in model.names if name not in own.names]
        ordered = own.estimate[order], own.variance[order][:, order], own.df[order]
        coefficients = _ModelCoefficients(model.names, *ordered, hotelling=True, left_out=left_out)
        has_intercept = len(model.names) > len(model.coding.names)
        return _PooledPredictor(
            model.coding, coefficients, [model.table], has_intercept, model=model, pooled=own.names
        )

    def _notes(self) -> list[str]:
        notes = []
        if self._centred:
            notes.append(
                f"Pooled at the covariates' mean, and shown at 0: {listing(self._centred)}"
            )
        curves = self._pooled.query("q_df >= centres")
        if curves.empty:
            return notes
        limits = ", with t intervals" if np.isfinite(curves["df"]).any() else ""
        return [*notes, f"The terms of a curve are pooled together{limits}, and share one I² and Q"]

    @property
    def _is_abridged(self) -> bool:
        return "q" in self._tests and len(self._tests) > _PRINTED

    def _heading(self) -> list[str]:
        lines = [
            f"Pooled from {len(self.centres)} fits: {listing(self.centres)}",
            str(self._method),
        ]
        if self._is_abridged:
            found = f"{int((self._tests['q'] < 0.05).sum()):,} with q < 0.05"
            lines.append(f"The {_PRINTED} strongest of {len(self._tests):,} exposures; {found}")
        return lines

    def _printed(self) -> pd.DataFrame:
        summary = self.summary()
        if self._is_abridged:
            summary = summary.nsmallest(_PRINTED, "p")
        tests = {"p": "{:.2g}".format, "q": "{:.2g}".format} if "q" in summary else {"p": format_p}
        formats = tests | {
            "centres": str,
            "i2": "{:.0%}".format,
            "tau2": "{:.2g}".format,
            "p_heterogeneity": format_p,
        }
        shown = self._formatted(summary.loc[:, :"p"].drop(columns="p"))
        for name, written in formats.items():
            shown[name] = summary[name].map(written, na_action="ignore").fillna("")
        return shown.rename(columns={"i2": "I²", "tau2": "τ²", "p_heterogeneity": "p (Q)"})


def chosen_terms(
    terms: str | Sequence[str], every: pd.Index, curves: Iterable[tuple[str, ...]] = ()
) -> pd.Index:
    """Those named, with the rest of their curves. A spline or a factor may be named whole."""
    names: list[str] = []
    for name in column_names("terms", terms):
        own = [term for term in every if str(term).startswith(f"{name}[") and ":" not in term]
        if name in every or not own:
            check_choice("Each of terms", name, every.tolist())
            own = [name]
        names += own
    if not names:
        raise DataError("terms must name at least one term.")
    whole = {term: curve for curve in curves for term in curve}
    names = [term for name in names for term in whole.get(name, [name])]
    return pd.Index(dict.fromkeys(names), dtype=every.dtype, name=every.name)
