"""The five public cohorts: every method by the usual rule, and the newer ones by their aims.

The aims were set before the methods were written. They are limits on the numbers themselves, and
make no allowance for Monte Carlo error.
"""

from collections.abc import Mapping

import pandas as pd

from riskset._book.scoring import (
    LARGE_SAMPLES,
    WHOLE_COHORT,
    Check,
    Kind,
    Results,
    compare,
    coverage,
    recovery,
)
from riskset._book.validation.real_cohorts.fits import (
    AUGMENTED,
    CHEN_LO,
    FIXED,
    FLEXIBLE,
    IGNORED,
    IMPUTED,
    MODEL_RIGHT,
    NORMAL,
    WHOLE,
)
from riskset._book.validation.real_cohorts.tables import CHEAP, MARKER

_ITEM, _WHERE = "Five cohorts", "trust-benchmark"
_LEANS = "The method leans on its models of the marker and the hazard, which no real cohort obeys."
_REASONS = {
    IMPUTED: _LEANS,
    NORMAL: _LEANS,
    FLEXIBLE: _LEANS,
    "EMSELE": "EMSELE leans on the Cox model, and on censoring that ignores the covariates.",
    IGNORED: "",
}


def checks(results: Results) -> list[Check]:
    """The rows of the analysis ``real_cohorts``."""
    cell = ["method", "cohort", "term"]
    errors, covered = results["errors"].set_index(cell), results["coverage"].set_index(cell)
    table = covered.join(errors.drop(columns="replicates"))
    tables = {str(m): rows.droplevel(0) for m, rows in table.groupby("method", sort=False)}
    return [
        *_augmented_aims(tables, results["ratios"]),
        *_flexible_aims(tables),
        _false_alarms(results["fits"]),
        _true_alarms(results),
        *_by_the_usual_rule(tables),
    ]


def warnings_when_biased(results: Results) -> pd.DataFrame:
    """The Bayesian fits to each fixed cohort, with their ``worst`` bias in posterior sds."""
    errors = results["errors"].set_index(["method", "cohort"]).loc[[NORMAL, FLEXIBLE]]
    worst = (errors["bias"] / errors["mean_se"]).abs().groupby(["method", "cohort"], sort=False)
    fits = results["fits"].set_index(["world", "method", "cohort"]).xs(FIXED)
    return worst.max().to_frame("worst").join(fits)


def _aim(
    quantity: str,
    cells: pd.DataFrame,
    controls: Mapping[str, pd.DataFrame],
    note: str,
    kind: Kind = "Resampled",
) -> Check:
    return Check("Our aims", quantity, kind, _WHERE, cells, controls=controls, note=note)


def _at_most(ours: pd.Series, limit: float | pd.Series) -> pd.DataFrame:
    return compare(pd.Series(0.0, ours.index), ours, limit)


def _near(ours: pd.Series, target: float, limit: float) -> pd.DataFrame:
    return compare(pd.Series(target, ours.index), ours, limit)


def _augmented_aims(tables: Mapping[str, pd.DataFrame], ratios: pd.DataFrame) -> list[Check]:
    own, wrong = tables[AUGMENTED], tables[IGNORED]
    ratio = ratios.set_index(["method", "terms", "cohort"])["ratio"].sort_index()
    ignoring = "ignoring the design"
    return [
        _aim(
            "Augmented, bias",
            _at_most(own["bias"], own["mean_se"] / 4),
            {ignoring: _at_most(wrong["bias"], wrong["mean_se"] / 4)},
            "The tolerance is a quarter of the mean standard error.",
        ),
        _aim(
            "Augmented, coverage",
            _near(own["coverage"], 0.95, 0.02),
            {ignoring: _near(wrong["coverage"], 0.95, 0.02)},
            "The aim is 93% to 97%, with no allowance for Monte Carlo error. That error is about "
            "one point, so chance alone would put about one cell in twenty outside.",
        ),
        _aim(
            "Augmented, error for the marker",
            _at_most(ratio[AUGMENTED, MARKER], 1.1),
            {ignoring: _at_most(ratio[IGNORED, MARKER], 1.1)},
            "A cell is the error as a multiple of Chen-Lo's, and the aim is at most 1.1.",
        ),
        _aim(
            "Augmented, error for the cheap terms",
            _at_most(ratio[AUGMENTED, CHEAP], 0.6),
            {"Chen-Lo itself": _at_most(ratio[CHEN_LO, CHEAP], 0.6)},
            "A cell is the geometric mean of the errors as multiples of Chen-Lo's, and the aim is "
            "at most 0.6. On flchain, creatinine's estimate gains almost nothing.",
        ),
    ]


def _flexible_aims(tables: Mapping[str, pd.DataFrame]) -> list[Check]:
    own, normal = (tables[method].xs("flchain") for method in (FLEXIBLE, NORMAL))
    return [
        _aim(
            "Flexible Bayes on flchain, bias",
            _at_most(own["bias"], own["mean_se"] / 2),
            {"the normal model": _at_most(normal["bias"], normal["mean_se"] / 2)},
            "The tolerance is half of the mean posterior sd. The fit still leans on the Cox model, "
            "which the real deaths do not quite follow.",
        ),
        _aim(
            "Flexible Bayes on flchain, error",
            _at_most(own["ratio"], 1.0),
            {"the normal model": _at_most(normal["ratio"], 1.0)},
            "A cell is the error as a multiple of Chen-Lo's, and the aim is less than 1.",
        ),
    ]


def _false_alarms(fits: pd.DataFrame) -> Check:
    warned = fits[fits["world"] == MODEL_RIGHT].groupby("method", sort=False)["warned"].mean()
    return _aim(
        "The Bayesian checks, when the model is right",
        _at_most(warned, 0.1),
        {"a check that always warns": _at_most(pd.Series(1.0, warned.index), 0.1)},
        "A cell is the share of fits that warned, when the five cohorts' markers and events were "
        "simulated from the normal model. The aim is at most 10%.",
        "Our simulation",
    )


def _true_alarms(results: Results) -> Check:
    warned = warnings_when_biased(results).query("worst > 1")["warned"]
    return _aim(
        "The Bayesian checks, when the bias exceeds a posterior sd",
        _near(warned, 1.0, 0.2),
        {"a check that never warns": _near(pd.Series(0.0, warned.index), 1.0, 0.2)},
        "A cell is the share of fits that warned, for each model and cohort with so large a bias "
        "in some term. The aim is at least 80%.",
    )


def _by_the_usual_rule(tables: Mapping[str, pd.DataFrame]) -> list[Check]:
    rows = [
        recovery(
            _ITEM,
            method,
            "Resampled",
            _WHERE,
            table,
            wrong={"ignoring the design": tables[IGNORED]},
            wrong_on_purpose=method == IGNORED,
            note=f"{WHOLE_COHORT} {_REASONS.get(method, LARGE_SAMPLES)}".strip(),
        )
        for method, table in tables.items()
        if method != WHOLE
    ]
    whole = Check(
        _ITEM,
        "Coverage with everyone measured",
        "Resampled",
        _WHERE,
        coverage(tables[WHOLE]),
        controls={"ignoring the design": coverage(tables[IGNORED])},
        note=f"{WHOLE_COHORT} {LARGE_SAMPLES}",
    )
    return [*rows, whole]
