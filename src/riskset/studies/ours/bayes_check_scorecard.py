"""The scorecard's rows for the checks that a Bayesian case-cohort fit makes of itself."""

import pandas as pd

from riskset.scoring.checks import Check, compare, monte_carlo_tolerance, recovery
from riskset.scoring.results import Results
from riskset.simulation.performance import proportion_mcse
from riskset.studies.ours.bayes_checks import ANY, AS_GIVEN, AUGMENTED, FAULTS

_ITEM, _WHERE = "Self-checks", "bayes-checks"
_MOST_FALSE_ALARMS, _LEAST_POWER = 0.1, 0.8


def checks(results: Results) -> list[Check]:
    """False alarms, each check's power against its own fault, and each remedy."""
    alarms = results["alarms"].query("analysis == @AS_GIVEN")
    return [_false_alarms(alarms), _power(alarms), *_remedies(results["errors"])]


def _false_alarms(alarms: pd.DataFrame) -> Check:
    table = alarms[alarms["check"] == ANY].set_index("world")
    wrong = table.index.isin(FAULTS)
    return Check(
        _ITEM,
        "False alarms",
        "Our simulation",
        _WHERE,
        _seldom(table[~wrong]),
        controls={"a wrong model": _seldom(table[wrong])},
        note=f"At most {_MOST_FALSE_ALARMS:.0%} of all the fits of a right model may warn. Each "
        "setting alone is also allowed its Monte Carlo error.",
    )


def _seldom(table: pd.DataFrame) -> pd.DataFrame:
    warned, replicates = table["warned"].copy(), table["replicates"]
    error = proportion_mcse(_MOST_FALSE_ALARMS, replicates)
    tolerance = _MOST_FALSE_ALARMS + monte_carlo_tolerance(error)
    warned["all"] = warned @ replicates / replicates.sum()
    tolerance["all"] = _MOST_FALSE_ALARMS
    return compare(0 * warned, warned, tolerance)


def _power(alarms: pd.DataFrame) -> Check:
    own = [(world, setting.check) for world, setting in FAULTS.items()]
    power = alarms.set_index(["world", "check"]).loc[own, "warned"]
    right = alarms[~alarms["world"].isin(FAULTS)].groupby("check")["warned"].mean().drop(ANY)
    return Check(
        _ITEM,
        "Power against each fault",
        "Our simulation",
        _WHERE,
        compare(pd.Series(1.0, power.index), power, 1 - _LEAST_POWER),
        controls={"a right model": compare(pd.Series(1.0, right.index), right, 1 - _LEAST_POWER)},
        note=f"The aim is {_LEAST_POWER:.0%}. A cell names the fault and its check. The hazard's "
        "shape is seen only in the measured people, so a few hundred cases often cannot show a "
        "bend that is large enough to bias the posterior.",
    )


def _remedies(errors: pd.DataFrame) -> list[Check]:
    rows = []
    for world, table in errors.groupby("world", sort=False):
        fits = dict(list(table.set_index("world").groupby("analysis", sort=False)))
        for analysis, own in fits.items():
            note = "The target is the marker's estimate from the whole cohort, by the same formula."
            if analysis == AUGMENTED:
                note += " The augmented fit is unbiased only in large samples."
            elif analysis != AS_GIVEN:
                note += " A remedy may shrink a bias without removing it."
            rows.append(
                recovery(
                    _ITEM,
                    f"When {world}: {analysis}",
                    "Our simulation",
                    _WHERE,
                    own,
                    wrong={"ignoring the warning": fits[AS_GIVEN]},
                    wrong_on_purpose=analysis == AS_GIVEN,
                    note=note,
                )
            )
    return rows
