"""What the checks of a Bayesian fit find, and which findings warn.

The curved mean, the prognostic auxiliary, the hazard's shape and the distance share the false
alarms equally. The other two checks have fixed, strict thresholds. ``riskset reproduce
bayes_checks`` measures the false alarms, each check's power and each remedy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import warn

# When the model is right, at most 10% of fits may warn. Two of the ten points are held back for the
# error in the tests' large-sample approximations, and one covers the checks with fixed thresholds.
SHARED_BUDGET = 0.07


class NotRunError(Exception):
    """The reason why a check cannot be made of these data."""


@dataclass(frozen=True)
class Finding:
    """One test, or with no statistic the reason why there is none.

    Attributes
    ----------
    level
        The p-value below which it warns. It is NaN until the budget is shared, and for a check
        that judges the statistic itself.
    message
        What to tell the user if it warns.
    profile
        What the diagnostic plot shows of it: ``x``, and ``y`` with its ``se``.
    """

    check: str
    term: str = ""
    statistic: float = np.nan
    p: float = np.nan
    level: float = np.nan
    warned: bool = False
    note: str = ""
    message: str = ""
    profile: Mapping[str, Floats] | None = field(default=None, compare=False)

    def at_level(self, level: float) -> "Finding":
        """Judge the p-value."""
        return replace(self, level=level, warned=bool(self.p < level))


def share_budget(findings: Sequence[Finding]) -> list[Finding]:
    """Give each check that ran an equal share, and divide that among its tests (Bonferroni)."""
    waiting = [f.check for f in findings if np.isnan(f.level) and not np.isnan(f.p)]
    return [
        f.at_level(SHARED_BUDGET / len(set(waiting)) / waiting.count(f.check))
        if np.isnan(f.level) and not np.isnan(f.p)
        else f
        for f in findings
    ]


class Report(NamedTuple):
    """Everything that the checks of one fit found."""

    findings: Sequence[Finding]

    def table(self) -> pd.DataFrame:
        """A row for each finding."""
        columns = ["check", "term", "statistic", "p", "level", "warned", "note"]
        return pd.DataFrame(
            [[getattr(f, c) for c in columns] for f in self.findings], None, columns
        )

    def worst(self) -> list[Finding]:
        """Each check's strongest finding."""
        chosen: dict[str, Finding] = {}
        for finding in sorted(
            self.findings, key=lambda f: (not f.warned, np.nan_to_num(f.p, nan=2))
        ):
            chosen.setdefault(finding.check, finding)
        return [chosen[check] for check in dict.fromkeys(f.check for f in self.findings)]

    def warn(self) -> None:
        """Give one warning for each check that failed."""
        for finding in self.worst():
            if finding.warned:
                warn(finding.message)
