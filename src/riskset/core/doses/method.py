"""The method that gives a result its dose-response curves."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from riskset.core.doses.exposure import Exposure
from riskset.data.formulas.covariates import Coding
from riskset.data.table import Table

if TYPE_CHECKING:
    from riskset.core.doses.contrasts import Coefficients
    from riskset.core.doses.curve import DoseResponse


class DoseModel(ABC):
    """A result whose log ratio is a combination of its coefficients."""

    _RATIO: str

    def dose_response(
        self,
        exposure: str,
        *,
        reference: float | None = None,
        values: ArrayLike | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> "DoseResponse":
        """Trace the ratio along one exposure, with the other covariates held fixed.

        Parameters
        ----------
        exposure
            A column of numbers. It may enter the formula in any way, such as ``x``, ``log(x)``,
            ``ns(x, df=3)`` or ``quantile_groups(x, 4)``.
        reference
            The value at which the ratio is 1, in the column's own units. By default it is the
            cohort's median, estimated under the design. For groups it picks the group that holds
            it, and the default is the lowest.
        values
            The values for the summary. By default they are the cohort's 5th, 10th, 25th, 50th,
            75th, 90th and 95th percentiles.
        at
            A value for each column with which the exposure interacts, as in ``{"sex": "F"}``.

        Returns
        -------
        DoseResponse
            It has a ``summary``, a ``plot``, and ``tests`` of association, shape and trend.
        """
        from riskset.core.doses.curve import trace

        coding, tables, coefficients = self._for_doses()
        column = Exposure.of(exposure, coding, tables, at)
        return trace(column, coefficients, reference, values, self._RATIO)

    @abstractmethod
    def _for_doses(self) -> tuple[Coding, Sequence[Table], "Coefficients"]:
        """The coding, the rows that were fitted, and the coefficients."""

    def _notes(self) -> list[str]:
        return self._for_doses()[0].notes()
