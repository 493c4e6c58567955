"""Two survival models beside R-INLA's printed answers, and `poisson` beside long runs of NUTS.

The priors and the rule of integration are those in the source of R's INLAjoint. It has no
intercept, and adds 0.01 to the diagonal of its walk's precision. The walk has a value at each of
the 16 edges of 15 intervals, so that is a normal prior of precision 0.16 on their mean.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare
from riskset._book.validation.inla_accuracy import HYPERPARAMETERS, beside_nuts
from riskset.data import datasets
from riskset.data.sources import published
from riskset.latent.piecewise.fit import piecewise_cox
from riskset.latent.priors import GammaPrecision, Normal, PenalisedComplexity
from riskset.rates.poisson.fit import poisson
from riskset.simulation.replicates import Rows

THEIRS, NUTS = "R-INLA's settings", "NUTS"

_MEAN, _SD = 0.05, 0.03  # the tolerances: in posterior sds, and as a share of the sd
_LEVEL = {"intercept": Normal(1 / np.sqrt(16 * 0.01))}
_PRIORS = {"baseline": PenalisedComplexity(0.5, 0.01), "fixed": Normal(10)}
_FRAILTY = {"id": GammaPrecision(0.01, 0.01, sum_to_zero=False)}
_QUANTILES = (np.arange(4000) + 0.5) / 4000


def survival_model(name: str, centred: bool = False) -> tuple[Callable[..., Any], dict[str, Any]]:
    """A model that waits for its priors and its engine, and its priors apart from the level's."""
    if name == "kidney":
        kidney = datasets.load("kidney")
        kidney["age"] -= centred * kidney["age"].mean()
        formula = "Surv(time, status) ~ sex + age + iid(id)"
        return partial(piecewise_cox, formula, kidney, intervals=15), _PRIORS | _FRAILTY
    visits = datasets.load("pbcseq").groupby("id").head(1)
    pbc = visits.assign(
        years=visits["futime"] / 365.25, drug=visits["trt"], female=1 * (visits["sex"] == "f")
    )
    formula = "Surv(years, status == 2) ~ drug * female"
    return partial(piecewise_cox, formula, pbc, intervals=15), _PRIORS


def moments(fit: Any) -> pd.DataFrame:
    """The posterior mean and sd of each linear term, and of each variance."""
    sds, names = fit._posterior.of_hyperparameters(), fit.hyperparameters().index
    variances = sds.quantile(np.tile(_QUANTILES, (len(names), 1))).T ** 2
    table = pd.DataFrame({"estimate": variances.mean(axis=0), "se": variances.std(axis=0)})
    table.index = names.str.replace("sd of", "variance of")
    return pd.concat([fit.summary()[["estimate", "se"]], table]).rename_axis("term")


def by_inla() -> pd.DataFrame:
    """Each model with R-INLA's settings, and with one of them changed at a time."""
    tables: dict[tuple[str, str], pd.DataFrame] = {}
    for name in ("pbc", "kidney"):
        fit, priors = survival_model(name)
        fits = {
            THEIRS: fit(priors=priors | _LEVEL, integration="ccd"),
            "a grid": fit(priors=priors | _LEVEL, integration="grid"),
            "a vague level": fit(priors=priors, integration="ccd"),
            "our defaults": fit(),
        }
        if name == "kidney":
            centred = survival_model(name, centred=True)[0]
            fits["age centred"] = centred(priors=priors | _LEVEL, integration="ccd")
        tables |= {(name, analysis): moments(one) for analysis, one in fits.items()}
    return pd.concat(tables, names=["model", "analysis"]).reset_index()


def by_nuts(name: str, rng: np.random.Generator, iterations: int) -> Rows:
    """The exact posterior under R-INLA's priors."""
    fit, priors = survival_model(name)
    seed = int(rng.integers(2**31))
    sampled = fit(priors=priors | _LEVEL, engine="pymc", draws=iterations, seed=seed)
    table = moments(sampled).assign(model=name, analysis=NUTS, **_diagnostics(sampled))
    return list(table.reset_index().to_dict("records"))


def poisson_models() -> dict[str, Callable[..., Any]]:
    """Regressions on real data, each waiting for the arguments of an engine."""
    old = GammaPrecision(1, 5e-5, scaled=False, sum_to_zero=False)
    people = datasets.load("flchain").assign(age=lambda t: 5 * (t["age"].clip(upper=90) // 5))
    cells = people.groupby(["age", "sex", "flc.grp"], as_index=False)[["death", "futime"]].sum()
    return {
        "mgus2, by person": partial(
            poisson,
            "pstat ~ sex * I(age > 70) + rw1(age // 10) + iid(dxyr)",
            datasets.load("mgus2"),
            exposure="ptime",
        ),
        "flchain, gamma priors": partial(
            poisson,
            "death ~ sex + rw2(age) + iid(`flc.grp`)",
            cells,
            exposure="futime",
            overdispersion=True,
            priors={"age": old, "flc.grp": old, "overdispersion": GammaPrecision(1, 0.005)},
        ),
    }


def compare_engines(name: str, rng: np.random.Generator, iterations: int) -> Rows:
    """One regression by NUTS, and by INLA with both its marginals."""
    fit = poisson_models()[name]
    sampled = fit(engine="pymc", draws=iterations, seed=int(rng.integers(2**31)))
    table = _quantities(sampled)
    table[["inla", "inla_se"]] = _quantities(fit())
    table["gaussian"] = _quantities(fit(approximation="gaussian"))["estimate"]
    table = table.assign(model=name, **_diagnostics(sampled))
    return list(table.reset_index().to_dict("records"))


def _quantities(fit: Any) -> pd.DataFrame:
    tables = {
        "terms": fit.summary(),
        HYPERPARAMETERS: fit.hyperparameters(),
        "effects": pd.concat(map(fit.effect, fit._covariates.smooths)),
        "rates": fit.fitted(),
    }
    numbered = {kind: t[["estimate", "se"]].reset_index(drop=True) for kind, t in tables.items()}
    return pd.concat(numbered, names=["kind", "number"])


def _diagnostics(sampled: Any) -> dict[str, float]:
    chains = sampled._posterior.sampled
    return {
        "r_hat": chains.r_hat.max(),
        "least_ess": chains.ess.min(),
        "divergences": chains.divergences,
    }


def checks(results: Results) -> list[Check]:
    """The scorecard's rows."""
    ours = results["by_inla"].query("analysis == @THEIRS").set_index(["model", "term"])
    printed, rows = published("r_inla").set_index(["model", "term"]), []
    is_variance = printed.index.get_level_values("term").str.startswith("variance")
    source = (
        f"The target is from the vignette of R's INLAjoint. A mean may differ by {_MEAN} posterior "
        f"sds, and an sd by {_SD:.0%}. "
    )
    notes = {
        ("kidney", False): "NUTS confirms our answer under these priors. The printed effect of age "
        "is near the one that we get with age centred, but we found no centring in R's source.",
        ("pbc", True): "Each program traces this long-tailed posterior from a few points, in its "
        "own way. NUTS is nearer to ours.",
    }
    for (name, variance), target in printed.groupby(["model", is_variance], sort=False):
        tolerance = pd.DataFrame({"estimate": _MEAN * target["se"], "se": _SD * target["se"]})
        cells = compare(target.stack(), ours[["estimate", "se"]].stack(), tolerance.stack())
        what = f"{name}, {'variance' if variance else 'log hazard ratios'}"
        note = source + notes.get((name, variance), "")
        rows.append(
            Check("R-INLA", what, "Real data", "piecewise-r-inla", cells, note=note.strip())
        )
    return [*rows, *beside_nuts(results["agreement"], "Poisson regression", "piecewise-r-inla")]
