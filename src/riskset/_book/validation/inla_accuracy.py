"""INLA beside long runs of NUTS, on the same models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.scoring import (
    Check,
    Results,
    compare,
)
from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import incidence, survival
from riskset.data import datasets
from riskset.latent.piecewise.fit import piecewise_cox
from riskset.rates.apc.fit import apc
from riskset.rates.apc.result import APCResult
from riskset.rates.lexis import lexis
from riskset.simulation.replicates import Rows

HYPERPARAMETERS = "hyperparameters"

_TOLERANCE = 0.1  # in posterior sds, for a mean and for the sd itself


def sparse_table() -> pd.DataFrame:
    """The first 1,200 people of the stand-in, in five-year bands: about one case a cell."""
    people = incidence.follow_up(datasets.load("tromso").head(1200))
    columns: dict[str, Any] = {"birth": "born", "entry": "entry", "exit": "exit", "group": "sex"}
    edges: dict[str, Any] = {"ages": range(40, 85, 5), "periods": range(1985, 2020, 5)}
    return lexis(people, event_time="infarction", **columns, **edges)


def models() -> dict[str, Callable[..., Any]]:
    """Each model by its name, waiting for the arguments of an engine."""
    cohort = datasets.load("tromso")
    cells, until = incidence.modelled(incidence.lexis_table(cohort)), planted.printed()["last_week"]
    two_sexes = partial(apc, group="sex", effects="aPc")
    return {
        "aPc": partial(two_sexes, cells),
        "aPc, correlated": partial(two_sexes, cells, correlated=True),
        "aPc, sparse table": partial(two_sexes, sparse_table()),
        "piecewise": partial(
            piecewise_cox, survival.FORMULA, survival.patients(cohort), until=until
        ),
    }


def quantities(fit: Any) -> pd.DataFrame:
    """The posterior mean and sd of everything identified, by its kind and number."""
    tables = {"terms": fit.summary(), HYPERPARAMETERS: fit.hyperparameters()}
    if isinstance(fit, APCResult):
        scales = ("age", "period", "cohort")
        tables["rates"], tables["smooth rates"] = fit.fitted(), fit.fitted(smooth=True)
        tables["second differences"] = pd.concat(map(fit.second_differences, scales))
        tables["relative risks"] = pd.concat(map(fit.relative_risk, ("age", "cohort")))
    else:
        tables["baseline hazard"] = fit.baseline_hazard()
        tables["smooth effects"] = pd.concat(map(fit.effect, ("age", "year")))
    numbered = {
        kind: table.rename_axis([None] * table.index.nlevels) for kind, table in tables.items()
    }
    parts = {
        k: t.reset_index(drop=k not in ("terms", HYPERPARAMETERS)) for k, t in numbered.items()
    }
    return pd.concat(parts, names=["kind", "number"]).rename(columns={"index": "term"})


def compare_engines(name: str, rng: np.random.Generator, iterations: int) -> Rows:
    """One model by NUTS, with four chains of this length, and by INLA with both its marginals."""
    fit = models()[name]
    sampled = fit(engine="pymc", draws=iterations, seed=int(rng.integers(2**31)))
    chains = sampled._posterior.sampled
    table = quantities(sampled).filter(["term", "estimate", "se", "ess"])
    inla = fit()
    table[["inla", "inla_se"]] = quantities(inla)[["estimate", "se"]]
    table["gaussian"] = quantities(fit(approximation="gaussian"))["estimate"]
    whole = {
        "model": name,
        "r_hat": chains.r_hat.max(),
        "least_ess": chains.ess.min(),
        "divergences": chains.divergences,
        "dic": sampled.criteria()["dic"],
        "inla_dic": inla.criteria()["dic"],
    }
    return [whole | row for row in table.reset_index().to_dict("records")]


def agreement(rows: pd.DataFrame) -> pd.DataFrame:
    """For each kind of quantity, INLA's worst errors in units of the sampled posterior's sd."""
    rows = rows.assign(
        gap=(rows["inla"] - rows["estimate"]).abs() / rows["se"],
        gaussian_gap=(rows["gaussian"] - rows["estimate"]).abs() / rows["se"],
        ratio=rows["inla_se"] / rows["se"],
    )
    table = rows.groupby(["model", "kind"], sort=False).agg(
        count=("gap", "size"),
        mean_gap=("gap", "max"),
        gaussian_gap=("gaussian_gap", "max"),
        least_sd_ratio=("ratio", "min"),
        most_sd_ratio=("ratio", "max"),
    )
    return table.reset_index()


def beside_nuts(agreement: pd.DataFrame, item: str, chapter: str) -> list[Check]:
    """INLA's posterior means and sds, beside those of long runs of NUTS."""
    table = agreement.set_index(["model", "kind"])
    hyper = table.index.get_level_values("kind") == HYPERPARAMETERS
    target = (
        "Each cell is the worst of its kind, in posterior sds. The target is NUTS, and the "
        f"tolerance is the {_TOLERANCE} that the library's tests ask of rates and effects."
    )
    tails = " A few dozen points cannot trace the long tails of the hyperparameters' posterior."
    parts = [("Rates and effects", table[~hyper], ""), ("Hyperparameters", table[hyper], tails)]
    return [
        Check(
            item,
            quantity,
            "Our simulation",
            chapter,
            _cells(part),
            controls={
                "the uncorrected Gaussian": _cells(part.assign(mean_gap=part["gaussian_gap"]))
            },
            note=target + reason,
        )
        for quantity, part, reason in parts
    ]


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    exact = {"mean_gap": 0.0, "least_sd_ratio": 1.0, "most_sd_ratio": 1.0}
    targets = pd.DataFrame(exact, table.index).stack()
    return compare(targets, table[list(exact)].stack(), _TOLERANCE)


def checks(results: Results) -> list[Check]:
    """INLA on the Tromsø models."""
    return beside_nuts(results["agreement"], "INLA", "latent.md")
