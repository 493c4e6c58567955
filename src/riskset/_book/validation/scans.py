"""False alarms and false discoveries of `scan`, for simulated markers on the real flchain cohort.

The markers come in correlated families, and depend on age and sex. Most say nothing more about
death. The rest follow the people's real light chains, and so do.
"""

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare, monte_carlo_tolerance
from riskset._book.validation import light_chains
from riskset.biomarkers.scan.fit import scan
from riskset.data.arrays import Floats
from riskset.design.base import Design
from riskset.design.case_cohort import case_cohort
from riskset.design.nested_case_control import nested_case_control
from riskset.inference.hypothesis_tests import q_values
from riskset.planning import draw
from riskset.simulation.replicates import Rows

FORMULA = "Surv(years, died) ~ decade + sex"
MARKERS, REAL, FAMILY = 2000, 40, 20
FAR, RATE = 1e-4, 0.05
SETTINGS = (
    ("case-cohort", "normal"),
    ("case-cohort", "skewed"),
    ("nested", "skewed"),
    ("small cohort", "skewed"),
)
TESTS = {"p": "scan", "p_wald": "Wald"}

_SMALL = 1500  # people, all measured
_NAMES = [f"m{j}" for j in range(MARKERS)]


def markers(people: pd.DataFrame, shape: str, rng: np.random.Generator) -> Floats:
    """Person × marker. The first `REAL` matter. Within a family, their logs correlate by 0.5."""
    families = rng.standard_normal((len(people), MARKERS // FAMILY, 1))
    values = rng.standard_normal((len(people), MARKERS))
    by_family = values.reshape(len(people), -1, FAMILY)
    by_family += families
    values /= np.sqrt(2)
    values[:, :REAL] += np.outer(people["flc"], np.linspace(0.3, 1.2, REAL))
    values += 0.4 * (people[["sex"]] == "M").to_numpy()
    if shape == "skewed":
        np.exp(values, out=values)
    values += 0.2 * people[["decade"]].to_numpy()
    return values


def _sample(name: str, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series, Design | None]:
    """A resampled cohort, who in it is measured, and its design."""
    cohort = light_chains.cohort().sample(frac=1, replace=True, random_state=rng, ignore_index=True)
    if name == "case-cohort":
        study = draw.case_cohort(FORMULA, cohort, size=light_chains.SUBCOHORT_SIZE, seed=rng)
        return study, study["measured"], case_cohort("subcohort")
    if name == "nested":
        study = draw.nested_case_control(FORMULA, cohort, whole_cohort=True, seed=rng)
        design = nested_case_control(FORMULA, control="control", controls=1)
        return study, study["control"] | study["died"], design
    return cohort.head(_SMALL), pd.Series(True, range(_SMALL)), None


def one_scan(name: str, shape: str, rng: np.random.Generator) -> Rows:
    """For each test, the share of idle markers far in its tail, and what it discovers."""
    study, measured, design = _sample(name, rng)
    values = np.full((len(study), MARKERS), np.nan, dtype=np.float32)
    values[measured] = markers(study[measured], shape, rng)
    assays = pd.DataFrame(values, columns=_NAMES, copy=False)
    table = scan(
        FORMULA,
        pd.concat([study, assays], axis=1),
        exposures=_NAMES,
        design=design,
        workers=1,
        progress=False,
    ).summary()
    rows = []
    for column, test in TESTS.items():
        p = table[column].fillna(1).to_numpy()
        found = q_values(pd.Series(p)).to_numpy() <= RATE
        shares = {
            "size": np.mean(p[REAL:] < FAR),
            "false_discovery_rate": found[REAL:].sum() / max(found.sum(), 1),
            "power": found[:REAL].mean(),
            "no_estimate": table[column].isna().mean(),
        }
        rows.append({"design": name, "markers": shape, "test": test, **shares})
    return rows


def rates(rows: pd.DataFrame) -> pd.DataFrame:
    """Means over the scans, whose spread gives Monte Carlo errors that allow for correlation."""
    shares = ["size", "false_discovery_rate", "power", "no_estimate"]
    grouped = rows.groupby(["design", "markers", "test"], sort=False)[shares]
    table = grouped.mean().join(grouped.sem().add_suffix("_mcse"))
    return table.assign(replicates=grouped.size()).reset_index()


def checks(results: Results) -> list[Check]:
    """Only too many false results count against a test, so each cell is its excess."""
    table = results["rates"].set_index(["test", "design", "markers"])
    rows = []
    for column, limit, what in [
        ("size", 2 * FAR, f"False alarms at p = {FAR:g}, beyond twice that"),
        ("false_discovery_rate", RATE, f"False discoveries beyond {RATE:.0%}"),
    ]:
        excess = (table[column] - limit).clip(lower=0)
        tolerance = monte_carlo_tolerance(table[f"{column}_mcse"])
        ours, wald = (
            compare(0 * excess[test], excess[test], tolerance[test]) for test in TESTS.values()
        )
        where, controls = "biomarkers-scan", {"Wald's test alone": wald}
        rows.append(Check("Scans", what, "Our simulation", where, ours, controls=controls))
    return rows
