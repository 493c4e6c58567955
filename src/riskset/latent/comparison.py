"""Whether two fits saw the same observations, as comparing their likelihoods requires."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.table import Table


@dataclass(frozen=True, eq=False)
class FittedData:
    """A fit's observations.

    Attributes
    ----------
    outcomes
        Observation × number: what the likelihood is of.
    response
        The outcome as the formula names it.
    rows
        The user's rows, unless the observations are cells that describe themselves.
    exposure
        By its name, since one table can be fitted with several.
    """

    outcomes: Floats
    response: str = ""
    rows: Table | None = None
    exposure: Mapping[str | None, Floats] = field(default_factory=dict)

    def matches(self, other: "FittedData") -> bool:
        """Whether these are the other's observations, perhaps in another order or renumbered."""
        if self.outcomes.shape != other.outcomes.shape:
            return False
        own, others = self._numbers(other), other._numbers(self)
        if self.rows is None or other.rows is None:
            return _equal(own, others)
        first, second = self.rows.index.to_flat_index(), other.rows.index.to_flat_index()
        labels = pd.factorize(np.concatenate([first.astype(object), second.astype(object)]))[0]
        own_labels, other_labels = np.split(labels, 2)
        if _equal(np.c_[own_labels, own], np.c_[other_labels, others]):
            return True
        renumbered = any(index.equals(pd.RangeIndex(len(index))) for index in (first, second))
        if not renumbered and np.isin(own_labels, other_labels).any():
            return False
        shared = set(self.rows.columns) & set(other.rows.columns)
        for name in sorted(shared.difference(self.exposure, other.exposure)):
            both = pd.concat([t.column(name).astype(object) for t in (self.rows, other.rows)])
            own_codes, other_codes = np.split(pd.factorize(both)[0], 2)
            own, others = np.c_[own_codes, own], np.c_[other_codes, others]
        return self.response == other.response and _equal(own, others)

    def _numbers(self, other: "FittedData") -> Floats:
        """The outcomes, and any exposure that both have, in a unit that is the same for both."""
        shares = [
            time / time.sum() for name, time in self.exposure.items() if name in other.exposure
        ]
        return np.column_stack([self.outcomes, *shares])


def _equal(first: Floats, second: Floats) -> bool:
    """Whether two matrices have the same rows in any order, to rounding."""
    first, second = (m[np.lexsort(m.T[::-1].astype(np.float32))] for m in (first, second))
    return bool(np.allclose(first, second, rtol=1e-7, atol=0))
