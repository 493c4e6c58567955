"""Cohorts in which the Bayesian case-cohort model is right, or wrong in one way, and their scores.

Each has an expensive marker ``z``, a skewed cheap covariate ``x``, a binary one ``group``, and a
noisy ``proxy`` for the marker. People leave at random, and about 7% become cases.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare, monte_carlo_tolerance, recovery
from riskset.bayes.checks.hazard_model import DISTANCE, PROGNOSTIC, SHAPE
from riskset.bayes.checks.imputation_model import CURVED, NORMALITY, OMITTED
from riskset.bayes.fit import bayes_case_cohort
from riskset.bayes.result import BayesCaseCohortResult
from riskset.data.errors import held_warnings
from riskset.design import case_cohort
from riskset.inference.results import Result
from riskset.missing.augmented.fit import augmented_cox
from riskset.planning import draw
from riskset.simulation.performance import estimate_rows, proportion_mcse
from riskset.simulation.replicates import Rows
from riskset.survival.cox import cox

OUTCOME, TERMS = "Surv(time, event)", "z + x + group"
ANY, AS_GIVEN, AUGMENTED = "any", "as given", "augmented_cox"
_CASE_SHARE = 0.1  # of a cohort that nobody leaves
_FLEXIBLE = {"imputation": "flexible"}


@dataclass(frozen=True)
class World:
    """How a cohort is made, sampled and analysed.

    Attributes
    ----------
    marker, log_hazard
        Expressions in the cohort's columns, among which ``noise`` is standard normal.
    model
        Arguments of `bayes_case_cohort`, and the formula's ``terms``, where they are not the usual.
    check, remedies
        The check that should see the fault, and the changes to the model that its warning names.
    """

    marker: str = "0.4 * x + 0.3 * group + noise"
    log_hazard: str = "0.5 * z + 0.4 * x + 0.3 * group"
    people: int = 4000
    sampling: str = "case-cohort"
    model: Mapping[str, Any] = field(default_factory=dict)
    check: str = ANY
    remedies: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


_WITH_PROXY = {"auxiliary": "proxy"}
_CURVE = "0.5 * x ** 2 + 0.3 * group + noise"

RIGHT = {
    "case-cohort": World(model=_WITH_PROXY),
    "small study": World(people=1200, model=_WITH_PROXY),
    "strong marker": World(log_hazard="1.2 * z + 0.4 * x + 0.3 * group"),
    "stratified": World(sampling="stratified", model=_WITH_PROXY),
    "nested": World(sampling="nested", model=_WITH_PROXY),
}
RIGHT_FLEXIBLE = {
    "flexible, curved mean": World(marker=_CURVE, model=_FLEXIBLE),
    "flexible, binary marker × group": World(
        marker="1.0 * (0.7 * x + logistic > 1)",
        log_hazard="0.7 * z + 0.5 * z * group + 0.4 * x + 0.3 * group",
        model={"terms": "z * group + x", **_FLEXIBLE, **_WITH_PROXY},
    ),
    "flexible, marker × x": World(
        log_hazard="0.5 * z + 0.2 * z * x + 0.4 * x + 0.3 * group",
        model={"terms": "z * x + group", **_FLEXIBLE, **_WITH_PROXY},
    ),
}
FAULTS = {
    "the marker's mean is curved": World(
        marker=_CURVE, check=CURVED, remedies={"flexible": _FLEXIBLE}
    ),
    "the marker is skewed": World(
        marker="0.4 * x + 0.3 * group + 1.7 * exp(0.5 * noise)",
        check=NORMALITY,
        remedies={"flexible": _FLEXIBLE},
    ),
    "the marker differs between strata": World(
        marker="0.4 * x + 1.5 * group + noise",
        log_hazard="0.5 * z + 0.4 * x + group",
        model={"terms": "z + x + strata(group)"},
        check=OMITTED,
        remedies={"strata as auxiliary": {"auxiliary": "group"}},
    ),
    "the proxy affects the hazard": World(
        log_hazard="0.2 * z + 0.4 * proxy + 0.4 * x + 0.3 * group",
        model=_WITH_PROXY,
        check=PROGNOSTIC,
        remedies={
            "proxy in the formula": {"terms": f"{TERMS} + proxy", "auxiliary": None},
            AUGMENTED: {},
        },
    ),
    "the hazard is bent": World(
        log_hazard="0.45 * z + 0.45 * abs(z) + 0.4 * x + 0.3 * group",
        check=SHAPE,
        remedies={AUGMENTED: {}},
    ),
    "the marker needs a logarithm": World(
        marker="exp(0.2 * x + 0.15 * group + 0.5 * noise)",
        log_hazard="1.2 * log(z) + 0.4 * x + 0.3 * group",
        check=SHAPE,
        remedies={"logarithm": {"terms": "log(z) + x + group"}, AUGMENTED: {}},
    ),
    "the marker's mean has an interaction": World(
        marker="1.5 * x * (group - 0.5) + noise",
        log_hazard="0.5 * z + 0.4 * x + group",
        check=DISTANCE,
        remedies={AUGMENTED: {}},
    ),
}
WORLDS = RIGHT | RIGHT_FLEXIBLE | FAULTS


def make_cohort(rng: np.random.Generator, world: World) -> pd.DataFrame:
    """A whole cohort, with no blanks."""
    n = world.people
    people = pd.DataFrame(
        {
            "x": (rng.gamma(9, size=n) - 9) / 3,
            "group": rng.integers(2, size=n),
            "noise": rng.normal(size=n),
            "logistic": rng.logistic(size=n),
        }
    )
    people["z"] = people.eval(world.marker)
    people["proxy"] = people["z"] + rng.normal(size=n)
    risk = np.exp(np.asarray(people.eval(world.log_hazard)))
    onset = rng.exponential(1 / risk)
    leaves = np.quantile(onset, _CASE_SHARE) * rng.uniform(0.4, 1, n)
    return people.assign(time=np.minimum(onset, leaves), event=onset < leaves)


def make_study(rng: np.random.Generator, world: World, people: pd.DataFrame) -> pd.DataFrame:
    """Measure the cases and about as many others, and blank the marker of the rest."""
    size = len(people) // 12
    if world.sampling == "nested":
        study = draw.nested_case_control(OUTCOME, people, whole_cohort=True, seed=rng)
    elif world.sampling == "stratified":
        people = people.assign(high=people["proxy"] > people["proxy"].quantile(0.8))
        sizes = {False: size // 2, True: size // 2}
        study = draw.case_cohort(OUTCOME, people, size=sizes, strata="high", seed=rng)
    else:
        study = draw.case_cohort(OUTCOME, people, size=size, seed=rng)
    return pd.DataFrame(study.assign(z=study["z"].where(study["measured"])))


def fit_bayes(
    rng: np.random.Generator, study: pd.DataFrame, terms: str = TERMS, **model: Any
) -> BayesCaseCohortResult:
    """One short chain. What its checks found is read from the result."""
    with held_warnings():
        return bayes_case_cohort(
            f"{OUTCOME} ~ {terms}",
            study,
            expensive="z",
            chains=1,
            draws=300,
            seed=int(rng.integers(2**32)),
            progress=False,
            **model,
        )


def replicate(rng: np.random.Generator, world: str) -> Rows:
    """One study, analysed as given and by each remedy.

    A row has an analysis's estimate for the marker, the whole cohort's by the same formula as its
    ``truth``, and for each check whether it warned.
    """
    setting = WORLDS[world]
    people = make_cohort(rng, setting)
    study = make_study(rng, setting, people)
    rows = []
    for analysis, change in {AS_GIVEN: {}, **setting.remedies}.items():
        model = {"terms": TERMS, **setting.model, **change}
        formula = f"{OUTCOME} ~ {model['terms']}"
        fit: Result
        if analysis == AUGMENTED:
            design = case_cohort(subcohort="subcohort")
            fit = augmented_cox(formula, study, design=design, auxiliary=model.get("auxiliary"))
            warned = {}
        else:
            fit = fit_bayes(rng, study, **model)
            by_check = fit.checks().groupby("check", sort=False)["warned"].any()
            warned = {ANY: float(by_check.any()), **by_check.astype(float)}
        truth = float(cox(formula, people).summary()["estimate"].iloc[0])
        rows.append(estimate_rows(fit, analysis=analysis)[0] | {"truth": truth} | warned)
    return rows


def alarms(rows: pd.DataFrame) -> pd.DataFrame:
    """The share of each Bayesian analysis's fits in which each check warned."""
    checks = [ANY, CURVED, NORMALITY, OMITTED, PROGNOSTIC, SHAPE, DISTANCE]
    long = rows.melt(["world", "analysis"], checks, "check", "warned").dropna()
    groups = long.groupby(["world", "analysis", "check"], sort=False)["warned"]
    table = groups.agg(replicates="size", warned="mean").reset_index()
    return table.assign(warned_mcse=proportion_mcse(table["warned"], table["replicates"]))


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
