"""Comparing designs by simulation, at one budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.dtypes import is_text
from riskset.data.errors import (
    ConvergenceWarning,
    DataError,
    check_choice,
    check_count,
    check_identifiers,
    column_names,
    counted,
    held_warnings,
)
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.memory import require_memory
from riskset.data.table import Table
from riskset.formula.parsing import SurvivalFormula, parse_survival, parse_terms
from riskset.formula.rows import read_rows
from riskset.inference.printing import Printed
from riskset.missing.cohort import parse_auxiliary
from riskset.planning.budgeted_designs import DESIGNS, BudgetedCohort
from riskset.simulation.performance import (
    estimate_rows,
    performance,
    proportion_mcse,
    relative_efficiency,
)
from riskset.simulation.replicates import Rows, run_replicates
from riskset.survival.cox import cox

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBERS_A_REPLICATE = 1000  # the room that its rows take, at the least
_KEY = ["design", "estimator", "term"]
_MEASURES = ["bias", "efficiency", "coverage", "power"]
_COLUMNS = ["measured", "truth", "sd", *(m + end for m in _MEASURES for end in ("", "_mcse"))]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DesignComparison(Printed):
    """Simulated studies of each design, as `compare_designs` returns them.

    Attributes
    ----------
    formula : str
        The model.
    budget : int
        The number of people who may be measured.
    replicates : int
        The number of studies of each design.
    """

    formula: str
    budget: int
    replicates: int
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """A row for each design, estimator and term.

        Returns
        -------
        pandas.DataFrame
            The mean number ``measured``; the ``truth``, and the ``sd`` of the estimates; ``bias``;
            ``efficiency``, the full cohort's mean squared error over this one's; the ``coverage``
            of 95% intervals; and ``power``, how often they exclude 0. The last four each have a
            Monte Carlo error, ending in ``_mcse``. ``failed`` counts the studies with no estimate,
            which are left out, and ``warned`` those kept with a warning. ``note`` gives the first
            such message, or says why a design could not be run.
        """
        return self._table.copy()

    def plot(self, term: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each design's efficiency for one term; by default the first."""
        from riskset.plots.designs import efficiencies

        terms = self._table.index.unique("term").tolist()
        check_choice("term", term := terms[0] if term is None else term, terms)
        return efficiencies(self._table.xs(term, level="term"), term, ax)

    def _heading(self) -> list[str]:
        notes = self._table.groupby(_KEY[:2], sort=False).first().query("note != ''")
        return [
            f"Designs at a budget of {self.budget:,}, in {self.replicates:,} studies each",
            self.formula,
            *(f"{', '.join(filter(None, key))}: {_remark(row)}" for key, row in notes.iterrows()),
        ]

    def _printed(self) -> pd.DataFrame:
        table = self._table.dropna(subset="sd").swaplevel(0, 2).swaplevel(1, 2)
        table = table.loc[table.index.unique("term")]
        formats = {"measured": ",.0f", "bias": ".3f", "sd": ".3f"} | dict.fromkeys(
            _MEASURES[1:], ".0%"
        )
        return pd.DataFrame({c: table[c].map(f"{{:{f}}}".format) for c, f in formats.items()})


def compare_designs(
    formula: str,
    data: Any,
    *,
    budget: int,
    designs: Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    calibrate: str | None = None,
    expensive: str | Sequence[str] | None = None,
    auxiliary: str | Sequence[str] | None = None,
    id: str | None = None,
    replicates: int = 500,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> DesignComparison:
    """Simulate what each sampling design would give for a budget of measurements.

    Each study resamples the cohort with replacement, so that it varies as a new cohort would, and
    then draws every design from it. The truth is the Cox fit to the cohort given.

    Parameters
    ----------
    formula
        As for `cox`.
    data
        A pilot or simulated cohort of the planned size, with every covariate known. To plan for a
        larger cohort, repeat its rows, giving each copy of a person a new ``id`` if there is one.
    budget
        How many people may be measured.
    designs
        Some of the following; by default all that apply. The full cohort is always included.

        ``"simple random"``
            The budget, at random.
        ``"case-cohort"``
            Every case, and a subcohort that uses the rest on average.
        ``"stratified"``
            The same, with the subcohort shared among ``strata`` in proportion to their cases.
        ``"generalised"``
            A subcohort and some other cases: a third of the budget, or 40% of those left if fewer.
        ``"nested case-control"``
            Every case, with as many controls each as the budget covers for the pilot's cases.
            It is fitted in its matched sets, and again with Samuelsen's weights.
        ``"outcome-dependent"``
            As generalised, but half the cases are among the first 30% of events, and half between
            65% and 95%.
    strata
        A column known for everyone, or a list of them, for the stratified design.
    calibrate
        Terms known for everyone. The case-cohort design then also has a calibrated estimator.
    expensive
        The formula's columns that would be known only for the measured. If they are named, the
        case-cohort, stratified, generalised and nested designs are also fitted by `augmented_cox`.
    auxiliary
        As for `augmented_cox`.
    id
        The column that identifies people, if anyone has several rows. They are resampled and drawn
        whole, and each counts once towards the budget.
    replicates, seed, workers, progress
        The number of studies; their seed; the processes to use, by default one for each core; and
        whether to show a bar. The results do not depend on the workers.

    Returns
    -------
    DesignComparison
    """
    check_count("budget", budget, 1)
    check_count("replicates", replicates, 2)
    require_memory(_NUMBERS_A_REPLICATE * float(replicates), "That simulation", "Lower replicates.")
    check_count("workers", 1 if workers is None else workers, 1)
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    check_count("seed", seed, 0)
    check_identifiers(id=id)
    strata = column_names("strata", strata)
    names = _chosen(designs, strata)
    parsed = parse_survival(formula)
    helpers = parse_auxiliary(auxiliary, parsed).columns
    others = [*strata, *(parse_terms(calibrate).columns if calibrate else ()), *helpers]
    hidden = _expensive(expensive, parsed, others, bool(helpers))
    table, outcome = read_rows(
        parsed, Table.of(data, [*parsed.columns, *others, id]), [*others, id]
    )
    if id is None:
        refuse_if_split(outcome, "id", table, data)
    histories = Histories.of_rows(outcome) if id is None else Histories.read(table, outcome, id)
    if budget >= (people := histories.people):
        raise DataError(
            f"A budget of {budget:,} covers the whole cohort of {people:,}, so there is "
            f"nothing to choose. Designs can be compared at budgets up to {people - 1:,}."
        )
    cohort = table.frame.reset_index(drop=True)
    truth = cox(formula, cohort, id=id).summary()["estimate"]
    as_they_are = [f.text for f in parsed.right.factors.values() if f.is_column]
    factors = [
        name for name in as_they_are if is_text(cohort[name]) and cohort[name].nunique() <= 20
    ]
    cohort = cohort.astype(dict.fromkeys(factors, "category"))  # much quicker to refit than text
    cases, rng = int(outcome.event.sum()), np.random.default_rng(seed)
    pilot = BudgetedCohort(
        formula, cohort, histories, budget, cases, strata, calibrate, rng, hidden, auxiliary, id
    )
    refused = {}
    for name in names:
        try:
            DESIGNS[name](pilot)
        except DataError as error:
            refused[name] = str(error)

    task = partial(_one_study, pilot, [name for name in names if name not in refused], truth.index)
    rows = run_replicates(
        task, replicates, seed=seed, name="designs", workers=workers, progress=progress
    ).table
    parts = [_summarise(rows, name, truth, refused.get(name), replicates) for name in names]
    summary = pd.concat([table for tables in parts for table in tables]).set_index(_KEY)
    summary = summary.reindex(columns=[*_COLUMNS, "failed", "warned", "note"])
    return DesignComparison(formula=formula, budget=budget, replicates=replicates, _table=summary)


def _chosen(designs: Sequence[str] | None, strata: list[str]) -> list[str]:
    if designs is None:
        return [name for name in DESIGNS if name != "stratified" or strata]
    names = [designs] if isinstance(designs, str) else list(designs)
    for name in names:
        check_choice("Each design", name, DESIGNS)
    if "stratified" in names and not strata:
        raise DataError("The stratified design needs strata, a column that is known for everyone.")
    return list(dict.fromkeys(["full cohort", *names]))


def _expensive(
    expensive: str | Sequence[str] | None,
    formula: SurvivalFormula,
    known: Sequence[str | None],
    has_auxiliary: bool,
) -> tuple[str, ...]:
    names = column_names("expensive", expensive)
    if has_auxiliary and not names:
        raise DataError("auxiliary helps to impute the expensive columns. Name those in expensive.")
    for name in names:
        check_choice("Each expensive column", name, formula.right.columns)
        if name in known:
            raise DataError(
                f"{name!r} is expensive, so strata, calibrate and auxiliary cannot use it."
            )
    return tuple(names)


def _resampled(pilot: BudgetedCohort, rng: np.random.Generator) -> BudgetedCohort:
    """Draw people with replacement. Each copy of someone is a new person, with all their rows."""
    was = pilot.histories
    chosen, count = rng.integers(was.people, size=was.people), np.bincount(was.person)
    person = np.repeat(np.arange(was.people), count[chosen])
    shift = np.cumsum(count)[chosen] - np.cumsum(count[chosen])
    rows = np.argsort(was.person, kind="stable")[np.arange(len(person)) + shift[person]]
    cohort = pilot.cohort.iloc[rows].reset_index(drop=True)
    if pilot.id is not None:
        cohort[pilot.id] = person
    return replace(pilot, cohort=cohort, histories=Histories(was.outcome.where(rows), person))


def _one_study(
    pilot: BudgetedCohort, names: list[str], terms: pd.Index, rng: np.random.Generator
) -> Rows:
    study = _resampled(pilot, rng)
    streams = dict(zip(DESIGNS, rng.spawn(len(DESIGNS)), strict=True))
    rows: list[dict[str, Any]] = []
    for name in names:
        try:
            measured, fits = DESIGNS[name](replace(study, rng=streams[name]))
        except DataError as error:
            rows.append({"design": name, "estimator": "", "note": str(error)})
            continue
        for estimator, fit in fits.items():
            labels = {"design": name, "estimator": estimator, "measured": measured}
            rows += _attempt(fit, terms, labels)
    return rows


def _attempt(fit: Any, terms: pd.Index, labels: dict[str, Any]) -> list[dict[str, Any]]:
    """One fit's rows, with its first warning; or one row that says why there are none."""
    with held_warnings() as caught:
        try:
            rows = estimate_rows(fit(), **labels)
        except DataError as error:
            return [labels | {"note": str(error)}]
    if failures := [warning for warning in caught if isinstance(warning, ConvergenceWarning)]:
        return [labels | {"note": str(failures[0])}]
    if [row["term"] for row in rows] != list(terms):
        return [labels | {"note": "A level of a factor had nobody in the sample."}]
    return [row | {"note": str(caught[0]) if caught else ""} for row in rows]


def _summarise(
    rows: pd.DataFrame, design: str, truth: pd.Series, refusal: str | None, replicates: int
) -> list[pd.DataFrame]:
    """A table for each of a design's estimators. ``refusal`` says why it was not run."""
    own, tables = rows[rows["design"] == design], []
    blank = pd.DataFrame({"design": design, "term": truth.index, "truth": truth.to_numpy()})
    for estimator in [name for name in own["estimator"].unique() if name] or [""]:
        tried = own[own["estimator"].isin([estimator, ""])].sort_values(
            "estimate", na_position="first", kind="stable"
        )
        fitted = tried.dropna(subset="estimate")
        notes = tried[tried["note"] != ""]
        labels = {
            "estimator": estimator,
            "failed": 0 if refusal else replicates - fitted["replicate"].nunique(),
            "warned": fitted.loc[fitted["note"] != "", "replicate"].nunique(),
            "note": refusal or (notes["note"].iloc[0] if len(notes) else ""),
        }
        table = _measures(fitted, rows, truth) if fitted["replicate"].nunique() > 1 else None
        tables.append((blank if table is None else blank.join(table, on="term")).assign(**labels))
    return tables


def _measures(fitted: pd.DataFrame, rows: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """Efficiency is against the full cohort in the same studies."""
    full = rows[(rows["design"] == "full cohort") & rows["replicate"].isin(fitted["replicate"])]
    both = pd.concat(
        [fitted.assign(side="own"), full.dropna(subset="estimate").assign(side="full")]
    )
    both["truth"] = both["term"].map(truth)
    own = both[both["side"] == "own"]
    table = performance(own, ["term"]).set_index("term").drop(columns="truth")
    gains = {t: relative_efficiency(p, "side", "full").loc["own"] for t, p in both.groupby("term")}
    power = (own["lower"] * own["upper"] > 0).groupby(own["term"]).mean()
    return table.join(pd.DataFrame(gains).T).assign(
        measured=own["measured"].mean(),
        power=power,
        power_mcse=proportion_mcse(power, table["replicates"]),
    )


def _remark(row: pd.Series) -> str:
    counts = [f"{counted(row[k], 'fit')} {k}" for k in ("failed", "warned") if row[k]]
    return f"{' and '.join(counts)}. One said: {row['note']}" if counts else str(row["note"])
