"""The book's own experiments, which reproduce no published table."""

import warnings

import pandas as pd

from riskset._book.scoring import (
    LARGE_SAMPLES,
    WHOLE_COHORT,
    Check,
    Kind,
    Results,
    compare,
    coverage,
    false_alarms,
    monte_carlo_tolerance,
    recovery,
)
from riskset._book.validation.designs import IGNORED
from riskset._book.validation.inla_accuracy import beside_nuts
from riskset.data.errors import DataWarning
from riskset.data.sources import published
from riskset.planning.power import case_cohort_power
from riskset.simulation.performance import proportion_mcse

_VIGNETTE = (
    """The target is from Lumley's "Two-phase designs in epidemiology", a vignette of R's survey."""
)


def weighting_checks(results: Results) -> list[Check]:
    """The weighted case-cohort estimators, on the Wilms cohort and in simulated cohorts."""
    where, rows = "case_cohort.md", []
    fits = dict(list(results["wilms"].set_index("term").groupby(["subcohort", "method"])))
    unweighted = fits["simple", "unweighted"]
    for (subcohort, method), table in fits.items():
        wrong = method == "unweighted"
        rows.append(
            recovery(
                "Wilms",
                f"{method}, {subcohort} subcohorts",
                "Resampled",
                where,
                table,
                wrong={"no weights": unweighted},
                wrong_on_purpose=wrong,
                note=WHOLE_COHORT if wrong else f"{WHOLE_COHORT} {LARGE_SAMPLES}",
            )
        )
    for method, table in results["coverage"].set_index(["variance", "term"]).groupby("method"):
        rows.append(
            recovery("New cohorts", method, "Our simulation", where, table, note=LARGE_SAMPLES)
        )
    tests = results["test_size"].set_index(["method", "variance", "test"])
    what = "False alarms of the tests"
    return [*rows, false_alarms("New cohorts", what, "Our simulation", where, tests)]


def extension_checks(results: Results) -> list[Check]:
    """Absolute risks, the Fine-Gray model, the power formula and projections."""
    rows = []
    for name in results.run["tables"]:
        table = results[name]
        if "bias" not in table:
            continue
        labels = table.columns[: table.columns.get_loc("replicates")].drop("analysis")
        item = {"fine_gray": "Fine-Gray"}.get(name, name.replace("_", " ").capitalize())
        for analysis, part in table.set_index(list(labels)).groupby("analysis", sort=False):
            wrong = analysis == "left out"  # the people whose assays were lost
            note = "" if wrong else LARGE_SAMPLES
            cohorts = part.groupby("cohort") if "cohort" in labels else [("", part)]
            for cohort, own in cohorts:
                kind: Kind = "Resampled" if cohort == "Wilms" else "Our simulation"
                what = f"{analysis}, {cohort} cohort" if cohort else analysis
                rows.append(
                    recovery(item, what, kind, "risks.md", own, note=note, wrong_on_purpose=wrong)
                )
    return [*rows, _power(results["power"]), *_projections(results["projections"])]


def design_checks(results: Results) -> list[Check]:
    """The Wilms sample beside its published fits, and every estimator under each design."""
    where, rows = "nested.md", _wilms_checks(results["wilms"].set_index(["analysis", "term"]))
    fits = dict(list(results["coverage"].set_index("term").groupby("design", sort=False)))
    wrong = {"ignoring the design": fits[IGNORED]}
    for design, table in fits.items():
        ignored = design == IGNORED
        rows.append(
            recovery(
                "Designs",
                design,
                "Our simulation",
                where,
                table,
                wrong=wrong,
                wrong_on_purpose=ignored,
                note="" if ignored else LARGE_SAMPLES,
            )
        )
    tests = results["test_size"].set_index(["design", "test"]).drop(IGNORED, level="design")
    what = "False alarms of the log-rank test and Gray's"
    rows.append(false_alarms("Designs", what, "Our simulation", where, tests, note=LARGE_SAMPLES))
    note = f"{WHOLE_COHORT} {LARGE_SAMPLES}"
    for design, table in results["side_by_side"].set_index("death").groupby("design", sort=False):
        rows.append(
            recovery("Light chains", design, "Resampled", "nested-side-by-side", table, note=note)
        )
    return rows


def _wilms_checks(ours: pd.DataFrame) -> list[Check]:
    """Estimates must agree to the printed digit. So must errors, where the formula is the same."""
    rows, rounding = [], 0.5e-5
    vignette = published("wilms_two_phase").set_index("term")
    for analysis, printed in vignette.groupby("analysis", sort=False):
        target = printed[["estimate", "se"]].stack().dropna()
        tolerance, note = pd.Series(rounding, target.index), _VIGNETTE
        if analysis == "two-phase":
            tolerance += 0.01 * target * (target.index.get_level_values(1) == "se")
            note += " A standard error may differ by 1%, as the library's tests allow against R."
        cells = compare(target, ours.loc[analysis, ["estimate", "se"]].stack(), tolerance)
        rows.append(
            Check("Wilms", f"{analysis} fit", "Real data", "case_cohort.md", cells, note=note)
        )
    return rows


def _power(table: pd.DataFrame) -> Check:
    settings = table.drop(columns=["replicates", "simulated"])
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        promised = [case_cohort_power(**row) for row in settings.to_dict("records")]
    table = table.assign(promised=promised).set_index(list(settings))
    tolerance = monte_carlo_tolerance(proportion_mcse(table["promised"], table["replicates"]))
    return Check(
        "Power",
        "Cai and Zeng's formula",
        "Our simulation",
        "planning.md",
        compare(table["promised"], table["simulated"], tolerance),
        controls={"no effect": compare(table["promised"], pd.Series(0.05, table.index), tolerance)},
        note="The target is the formula's power. A cell names the sizes of the cohort and the "
        "subcohort, the shares of cases and of exposed people, and the hazard ratio. The formula "
        "uses the variance under no effect, so it errs most for a small exposed group.",
    )


def _projections(table: pd.DataFrame) -> list[Check]:
    note = (
        "A cell names the number of periods ahead. The intervals allow for a random walk, and the "
        "stand-in's curve is smoother than one, so far ahead they are wider than it needs."
    )
    return [
        Check(
            "Projections",
            f"Coverage, {truth}",
            "Our simulation",
            "apc-projection",
            coverage(part),
            controls={"an interval without limits": coverage(part.assign(coverage=1.0))},
            note=note if truth.startswith("stand-in") else "",
        )
        for truth, part in table.set_index("ahead").groupby("truth", sort=False)
    ]


def light_chain_checks(results: Results) -> list[Check]:
    """Weighting and Bayesian imputation on flchain, in three worlds."""
    fits = dict(list(results["errors"].set_index("term").groupby(["world", "method"], sort=False)))
    notes = {
        "Bayes, normal": " The posterior mean is centred only where its models are right, and the "
        "real light chains do not follow the normal regression.",
        "Bayes, bootstrap": " The bootstrap imputes light chains without regard to the other "
        "covariates, to which they are related in every world.",
    }
    rows = []
    for (world, method), table in fits.items():
        kind: Kind = "Resampled" if world == "real" else "Our simulation"
        wrong = {"imputation that ignores the other covariates": fits[world, "Bayes, bootstrap"]}
        note = WHOLE_COHORT + notes.get(method, "")
        what = f"{method}, {world}"
        rows.append(
            recovery("Light chains", what, kind, "light_chains.md", table, wrong=wrong, note=note)
        )
    return rows


def light_chain_repair_checks(results: Results) -> list[Check]:
    """The normal model under one fault at a time, and the flexible model, on flchain."""
    fits = dict(list(results["errors"].set_index("term").groupby(["world", "method"], sort=False)))
    wrong = {"a straight mean where the true one is curved": fits["curved mean", "Bayes, normal"]}
    notes = {
        "Bayes, normal": " The light chains do not follow the normal regression in this world.",
        "Bayes, flexible": " The flexible model is only close to the real light chains, and with "
        "real deaths the Cox model is not exact either.",
    }
    return [
        recovery(
            "Light chains",
            f"{method}, {world}",
            "Resampled" if world in ("real", "real, with bends") else "Our simulation",
            "light_chains.md",
            table,
            wrong=wrong,
            note=WHOLE_COHORT + notes.get(method, ""),
        )
        for (world, method), table in fits.items()
    ]


def ods_light_chain_checks(results: Results) -> list[Check]:
    """Outcome-dependent samples of flchain."""
    fits = dict(list(results["samples"].set_index("term").groupby("analysis", sort=False)))
    notes = {
        "EMSELE": " EMSELE leans on proportional hazards and on censoring that ignores the "
        "covariates, and neither holds exactly in this cohort."
    }
    return [
        recovery(
            "Light chains",
            analysis,
            "Resampled",
            "moba-flchain",
            table,
            wrong={"ignoring the design": fits["Design ignored"]},
            wrong_on_purpose=analysis == "Design ignored",
            note=WHOLE_COHORT + notes.get(analysis, ""),
        )
        for analysis, table in fits.items()
    ]


def inla_checks(results: Results) -> list[Check]:
    """INLA on the Tromsø models."""
    return beside_nuts(results["agreement"], "INLA", "latent.md")
