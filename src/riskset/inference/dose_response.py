"""Dose-response curves: a fit's ratios along the values of one exposure, and tests of their shape.

A curve is given by its rows of the model matrix at many values. So the same steps serve a spline
in any basis, a polynomial, or groups. A line is regressed out of those rows, and the row space of
what remains is the hypothesis of linearity. If that lowers no rank, the model does not contain the
line and there is no test. The test of trend regresses the groups' log ratios on their medians by
generalised least squares. It needs no refit, so it serves every estimator and variance.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, listing, warn
from riskset.inference.coefficients import Coefficients, effects_table
from riskset.inference.exposure import Exposure
from riskset.inference.printing import Printed, format_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-7  # in a singular value, for columns of length 1


def departures(rows: Floats, line: Floats | None = None) -> Floats:
    """Independent combinations that are all zero if the curve is flat, or straight in ``line``."""
    changes = rows - rows[0]
    changes = changes - changes.mean(axis=0)
    length = np.linalg.norm(changes, axis=0)
    moving = length > 0
    shapes = changes[:, moving] / length[moving]
    if line is not None:
        direction = linalg.orth((line - line.mean())[:, None])
        shapes = shapes - direction @ (direction.T @ shapes)
    _, sizes, axes = np.linalg.svd(shapes, full_matrices=False)
    contrasts = np.zeros(((sizes > _ROUNDING).sum(), rows.shape[1]))
    contrasts[:, moving] = axes[sizes > _ROUNDING] * length[moving]
    return contrasts


def slope(rows: Floats, scores: Floats, coefficients: Coefficients) -> Floats:
    """The combination that regresses groups' log ratios on scores, by generalised least squares."""
    changes, steps = rows[1:] - rows[0], scores[1:] - scores[0]
    covariance = coefficients.covariance(changes)
    if not np.isfinite(covariance).all():
        return np.asarray(steps @ changes)[None]  # whose test is undefined too, and says so
    weight = np.linalg.pinv(covariance) @ steps
    return np.asarray(weight @ changes / (weight @ steps))[None]


_TABULATED = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_DRAWN = (0.01, 0.99)
_RATIOS, _DIFFERENCES = ("ratio", "ratio_lower", "ratio_upper"), ("estimate", "lower", "upper")
_MANY_DF = 100  # in an F test's denominator, beyond which it is much like chi-square
_POINTS = 300  # at which a curve is drawn or tested


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DoseResponse(Printed):
    """A model's ratios along one exposure, as a fit's ``dose_response`` returns them.

    Attributes
    ----------
    exposure : str
        The column.
    reference : float
        The value at which the ratio is 1. For groups, it is a value in the reference group.
    knots : tuple of float
        The knots of any spline, with the outer ones. For ``ns(log(x))`` they are logarithms.
    cut_points : tuple of float
        The points between any quantile groups, likewise. A value at one is in the lower group.
    """

    exposure: str
    reference: float
    knots: tuple[float, ...]
    cut_points: tuple[float, ...]
    _column: Exposure
    _values: Floats
    _groups: pd.DataFrame | None
    _tests: pd.DataFrame
    _straight_in: str | None
    _ratio: str | None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The ratios against the reference, with pointwise intervals.

        Parameters
        ----------
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of a fit's summary, from ``estimate`` to ``ratio_upper``, indexed by value.
            Groups have a row each, which adds their ``lowest``, ``median`` and ``highest`` values,
            their ``share`` of the cohort, and their ``events`` among the rows fitted.
        """
        table = self._at(self._values, level)
        if self._groups is None:
            return table
        return table.set_axis(self._groups.index).join(self._groups).rename_axis(self.exposure)

    def tests(self) -> pd.DataFrame:
        """Wald tests of the curve's shape, from the fit's own variance.

        ``overall``
            That the ratio is 1 at every value.
        ``trend``
            For groups: that their log ratios have no slope against their medians. The slope is by
            generalised least squares, which is close to refitting with each group's median.
        ``non-linearity``
            That the log ratio is a straight line in the exposure; in ``log(x)`` for a spline of
            ``log(x)``; and in the medians for groups. It is absent unless the model allows both
            that line and a bend, so fit a spline to get it.

        A random walk is tested on its effective degrees of freedom, as in the fit's ``wald_tests``.
        With a sandwich variance, as under a design, a spline's tests reject somewhat too often.
        Treat a p-value just below 0.05 with caution.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p``. After imputation they are as in the fit's ``wald_tests``.
        """
        return self._tests.copy()

    def plot(self, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve and its pointwise band, or each group's ratio at its median.

        A curve runs from the cohort's 1st percentile to its 99th, and on to any value asked for.

        Parameters
        ----------
        level
            The level of the intervals.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.curves import dose_response

        if self._groups is None:
            reach = np.concatenate([self._column.quantiles(_DRAWN), self._values, [self.reference]])
            values = np.union1d(np.linspace(reach.min(), reach.max(), _POINTS), reach)
            table = self._at(values, level)
        else:
            table = self.summary(level).set_index("median").rename_axis(self.exposure)
        label = f"{(self._ratio or 'difference').capitalize()} ({100 * level:g}% interval)"
        return dose_response(table, label, ax, joined=self._groups is None)

    def _at(self, values: Floats, level: float) -> pd.DataFrame:
        contrasts = self._column.rows(values) - self._column.rows(np.array([self.reference]))
        contrasts[values == self.reference] = 0
        columns = self._column.predictor.coefficients.intervals(contrasts, level)
        table = effects_table([""] * len(values), columns, self._ratio)
        return table.set_axis(pd.Index(values, name=self.exposure))

    def _heading(self) -> list[str]:
        title = f"Dose-response for {self.exposure}"
        if self._groups is None:
            title += f", against {self.reference:.4g}"
        lines = [title + "".join(f"; {name} = {v}" for name, v in self._column.at.items())]
        for name, found in (("Knots", self._column.knots), ("Cuts", self._column.cut_points)):
            for scale, points in found.items():
                lines.append(f"{name} in {scale} at {', '.join(f'{p:.4g}' for p in points)}")
        names = {"overall": "association", "non-linearity": f"non-linearity in {self._straight_in}"}
        for test, row in self._tests.iterrows():
            few = row.get("denominator_df", np.inf)
            as_f = f", as an F test with {few:.3g} in the denominator" if few < _MANY_DF else ""
            lines.append(
                f"Test of {names.get(test, test)}: chi2 {row['chi2']:.2f} on "
                f"{round(row['df'], 1):g} df{as_f}, p {format_p(row['p'])}"
            )
        if self._straight_in is None and self._groups is None and not self._column.walks:
            lines.append(f"The shape is assumed. To test it, fit ns({self.exposure}, df=3).")
        return lines

    def _printed(self) -> pd.DataFrame:
        summary = self.summary()
        shown = pd.DataFrame(index=summary.index)
        if self._groups is not None:
            shown = summary[["lowest", "median", "highest"]].map("{:.4g}".format)
            shown["share"] = summary["share"].map("{:.0%}".format)
        if "events" in summary:
            shown["events"] = summary["events"].map("{:,}".format)
        effect, *limits = _RATIOS if self._ratio else _DIFFERENCES
        written = summary[effect].map("{:.3f}".format).replace("nan", "none")
        shown[self._ratio or "difference"] = written
        ends = summary[["se", *limits]].to_numpy()
        shown["95% interval"] = [
            "reference" if se == 0 else f"{low:.3f} to {high:.3f}" for se, low, high in ends
        ]
        shown.loc[summary[effect].isna().to_numpy(), "95% interval"] = ""
        return shown if self._groups is not None else shown.rename(index="{:.4g}".format)


def trace(exposure: Exposure, reference: Any, values: Any, ratio: str | None) -> DoseResponse:
    """Choose the reference and the values, and test the curve's shape."""
    coefficients = exposure.predictor.coefficients
    groups = exposure.groups() if exposure.is_grouped else None
    if groups is not None and not groups["events"].any():  # as for a continuous outcome
        groups = groups.drop(columns="events")
    if groups is None:
        usual, shown = exposure.quantiles([0.5])[0], np.unique(exposure.quantiles(_TABULATED))
        hypotheses, straight_in = _of_a_curve(exposure)
    else:
        usual, shown = groups["median"].iloc[0], groups["lowest"].to_numpy()
        hypotheses, straight_in = _of_groups(exposure, groups, coefficients)
    if reference is not None:
        if np.ndim(reference):
            raise DataError(f"reference must be one value of {exposure.name!r}; got {reference!r}.")
        usual = _read_values(exposure, "reference", reference)[0]
    if values is not None:
        if groups is not None:
            raise DataError(f"{exposure.name!r} is in groups, which get a row each. Remove values.")
        shown = _read_values(exposure, "values", values)
    exposure.rows(np.union1d(shown, [usual]))  # refuses a value that the formula cannot take
    return DoseResponse(
        exposure=exposure.name,
        reference=float(usual),
        knots=_together(exposure.knots),
        cut_points=_together(exposure.cut_points),
        _column=exposure,
        _values=shown,
        _groups=groups,
        _tests=coefficients.tests(hypotheses).rename_axis("test"),
        _straight_in=straight_in,
        _ratio=ratio,
    )


def _together(found: dict[str, Floats]) -> tuple[float, ...]:
    return tuple(float(point) for points in found.values() for point in points)


def _of_a_curve(exposure: Exposure) -> tuple[dict[str, Floats], str | None]:
    """The hypotheses, and the scale on which the model allows both a line and a bend, if any."""
    seen = np.unique(exposure.people["value"])
    values = np.unique(np.quantile(seen, np.linspace(0, 1, _POINTS), method="nearest"))
    rows = exposure.rows(values)
    overall = _any_effect(exposure, rows)
    for name, line in exposure.scales(values):
        if 0 < len(bends := departures(rows, line)) < len(overall):
            return {"overall": overall, "non-linearity": bends}, name
    return {"overall": overall}, None


def _of_groups(
    exposure: Exposure, groups: pd.DataFrame, coefficients: Coefficients
) -> tuple[dict[str, Floats], str | None]:
    rows, medians = exposure.rows(groups["lowest"].to_numpy()), groups["median"].to_numpy()
    overall = _any_effect(exposure, rows)
    hypotheses = {"overall": overall, "trend": slope(rows, medians, coefficients)}
    if 0 < len(bends := departures(rows, medians)) < len(overall):
        return hypotheses | {"non-linearity": bends}, "the medians"
    return hypotheses, None


def _any_effect(exposure: Exposure, rows: Floats) -> Floats:
    if (rows == rows[0]).all():
        raise DataError(
            f"The model gives {exposure.name!r} no effect at {dict(exposure.at)}. Choose other "
            "values for at, or add its main effect to the formula."
        )
    return departures(rows)


def _read_values(exposure: Exposure, argument: str, given: Any) -> Floats:
    name, seen = exposure.name, exposure.people["value"]
    try:
        values = np.ravel(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not len(values) or not np.isfinite(values).all():
        raise DataError(f"{argument} must be finite and in the units of {name!r}; got {given!r}.")
    if len(beyond := values[(values < seen.min()) | (values > seen.max())]):
        exposure.rows(beyond)  # a term that cannot be extrapolated refuses, with no warning
        warn(
            f"{name!r} runs from {seen.min():g} to {seen.max():g} in the fit, so the ratios at "
            f"{listing(beyond.tolist())} are extrapolated. Give {argument} in the column's own "
            "units, before any transformation."
        )
    return values
