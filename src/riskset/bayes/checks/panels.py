"""What the diagnostic plot shows of each check."""

import pandas as pd

from riskset.bayes.checks.findings import Report
from riskset.bayes.checks.hazard_model import DISTANCE, PROGNOSTIC, SHAPE
from riskset.bayes.checks.imputation_model import CURVED
from riskset.data.errors import DataError
from riskset.plots.diagnostics import Panel

# Each panel's horizontal label, its vertical one, and the value that a right model gives.
_AXES = {
    CURVED: ("{}", "Mean residual (sds)", 0.0),
    PROGNOSTIC: ("{}, less its prediction", "Events / expected", 1.0),
    SHAPE: ("{}", "Events / expected", 1.0),
}


def panels_of(report: Report) -> list[Panel]:
    """Each check's strongest finding, and then the distance of every term."""
    panels = []
    for f in report.worst():
        if f.check in _AXES and f.profile is not None:
            across, up, null = _AXES[f.check]
            title = f.check.capitalize()
            profile = pd.DataFrame(dict(f.profile))
            panels.append(Panel(title, profile, across.format(f.term), up, null, f.warned))
    terms = [f for f in report.findings if f.check == DISTANCE]
    if points := [pd.DataFrame({**f.profile, "x": f.term}) for f in terms if f.profile]:
        label = "Bayes − design-based\n(posterior sds)"
        warned = any(f.warned for f in terms)
        panels.append(Panel("Distance", pd.concat(points), None, label, 0.0, warned))
    if not panels:
        raise DataError("No check that has a plot could be run. The notes in checks() say why.")
    return panels
