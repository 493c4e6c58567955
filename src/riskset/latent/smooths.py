"""What a result offers when its formula can have smooth terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice, listing, warn
from riskset.latent.comparison import FittedData
from riskset.latent.covariates import Covariates
from riskset.latent.model import LatentModel
from riskset.latent.results import LatentResult, Quantities


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SmoothsResult(LatentResult):
    """A fit with ``rw1``, ``rw2`` or ``iid`` terms."""

    formula: str
    _covariates: Covariates

    def _notes(self) -> list[str]:
        return self._covariates.coding.notes()

    def effect(
        self, covariate: str, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """A smooth term's log ratio at each of its knots or levels.

        It sums to zero over them, unless it is ``iid`` and its prior says otherwise. Where three
        walks can trade slopes, as age, period and cohort can, each has its straight line removed,
        as in `apc`, and a `DataWarning` says so.
        """
        if not self._covariates.smooths:
            raise DataError("The formula has no smooth term. The linear ones are in summary().")
        check_choice("covariate", covariate, self._covariates.smooths)
        if covariate in self._covariates.tilting:
            warn(
                f"The walks of {listing(self._covariates.tilting)} can trade slopes without "
                "changing any rate, so each is given with its straight line removed. rs.apc "
                "reports the combinations of slopes that are identified."
            )
        return self._describe(self._smooth(covariate), level, interval)

    def _smooth(self, name: str) -> Quantities:
        index = pd.Index(self._covariates.smooths[name].labels, name=name)
        rows = self._posterior.model.values_of(name)
        if name in self._covariates.tilting:
            knots = self._covariates.smooths[name].knots
            line = knots - knots.mean()
            rows = rows - np.outer(line, line @ rows) / (line @ line)
        return Quantities(index, rows)

    def _with_rows(self, outcomes: Floats, exposure: dict[str | None, Floats]) -> FittedData:
        response = "".join(self.formula.partition("~")[0].split())
        return FittedData(outcomes, response, self._covariates.coding.fitted, exposure)

    def _curves(self, level: float) -> dict[str, dict[str, pd.DataFrame]]:
        walks = [name for name, order in self._covariates.orders.items() if order]
        return {name: {"": self.effect(name, level)} for name in walks}

    def _drawn(self) -> dict[str, Quantities]:
        return {f"effect of {name}": self._smooth(name) for name in self._covariates.smooths}


def unpenalised(model: LatentModel, covariates: Covariates, linear: Floats) -> dict[str, Floats]:
    """The linear terms and the walks' slopes, which few cases can leave without an estimate."""
    terms = dict(zip(covariates.names, linear, strict=True))
    for name, order in covariates.orders.items():
        if order == 2 and name not in covariates.tilting:
            terms[f"{name} slope"] = np.eye(1, model.width, model.spans[name].start)[0]
    return terms
