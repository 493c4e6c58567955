"""Hiding the small counts in each analysis's tables, and the estimates that rest on them.

A table is written only if a rule here returns it, so a new table needs a rule. A rule marks the
people of every count that its tables show or give away: a mean gives its divisor, and a point of a
survival curve the deaths so far. Nothing guards against inverting a fitted model's estimates.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from riskset._book.reproduce.own_data import disclosure_tromso
from riskset._book.reproduce.own_data.cell_suppression import (
    CountedCells,
    ShownCounts,
    Tables,
    blanked,
    count_together,
    marks,
    rows_used,
    with_counts,
)
from riskset._book.reproduce.own_data.eligibility import Admitted
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.moba.stand_in import SUBFECUND, TERMS
from riskset._book.studies.transplant import stand_in as transplant
from riskset._book.studies.transplant.comparison import totals
from riskset.data.errors import counted, listing, warn

_EPIC_FACTORS = ("sex", "activity")
# The acids' means, sds and correlations on two scales are 12 equations for each acid, which could
# be solved for the values of 12 people.
_EPIC_EQUATIONS = len(epic.ACIDS) + 3


def hide_small_counts(
    name: str, study: Admitted, tables: Mapping[str, pd.DataFrame]
) -> tuple[Tables, list[str]]:
    """An analysis's tables as they may be written, with ``rows_used``, and the study's notes."""
    safe, counts = _RULES[name](dict(tables), study)
    # The first replicates are kept only to check the stand-in's stored results.
    if withheld := [table for table in tables if table not in (*safe, "first_replicates")]:
        warn(f"No rule says what is safe to show of {listing(withheld)}, so it was not written.")
    notes = [
        note.format(counted(int(rows.sum()), "row") if counts.shows(rows) else "some rows")
        for note, rows in study.notes.items()
        if rows.any()
    ]
    return safe | {"rows_used": rows_used(study, counts)}, notes


def _transplant(tables: Tables, study: Admitted) -> tuple[Tables, ShownCounts]:
    cohort, table1 = study.cohort, tables["table1"]
    member, case = cohort["subcohort"] == 1, cohort["cause"] == 1
    flow, sums = marks(cohort, tables["figure2"][["subcohort", "cause"]]), totals(cohort)
    levels = [cohort[row.factor] == row.level for row in table1.itertuples()]
    sides = {
        analysis: [part.used & case, part.used & ~case]
        for analysis, part in zip(("full cohort", "case-cohort"), study.parts, strict=True)
    }

    def frequencies(factor: str) -> CountedCells:
        own = [level for level, f in zip(levels, table1["factor"], strict=True) if f == factor]
        fitted = [level & side for level in own for pair in sides.values() for side in pair]
        return CountedCells([*own, *(level & member for level in own)], fitted)

    blanks = [cohort[f].isna() & who for f in transplant.FACTORS for who in (True, member)]
    linked = CountedCells([*flow, *sums.values()], blanks)
    counts = count_together(study, linked, list(map(frequencies, transplant.FACTORS)))
    sampled = [level & member for level in levels]
    safe = {
        "figure2": with_counts(tables["figure2"], counts, people=flow),
        "totals": with_counts(pd.DataFrame({"who": list(sums)}), counts, count=[*sums.values()]),
        "table1": with_counts(table1, counts, cohort=levels, subcohort=sampled),
    }
    thin = {name: _thin_terms(study, transplant.FACTORS, pair) for name, pair in sides.items()}
    for name in (name for name in ("table2", "joint_tests", "ph_tests") if name in tables):
        hidden = [row.term in thin[row.analysis] for row in tables[name].itertuples()]
        safe[name] = blanked(tables[name], hidden, keep=["analysis", "term"])
    return safe, counts


def _thin_terms(study: Admitted, factors: Iterable[str], sides: Sequence[pd.Series]) -> set[str]:
    """The terms, and the tests, that involve a level with too few people on one of the sides."""
    thin = set()
    for factor in factors:
        sizes = pd.concat([study.cohort.loc[side, factor].value_counts() for side in sides], axis=1)
        sizes = sizes[sizes.any(axis=1)].sort_index()
        few = [level for level, size in sizes.min(axis=1).items() if study.too_few(size)]
        if sizes.index[0] in few:  # the reference, on which every other level's ratio rests
            few = list(sizes.index)
        if few:
            thin |= {factor, "(all terms)", *(f"{factor}[T.{level}]" for level in few)}
    return thin


def _epic(tables: Tables, study: Admitted) -> tuple[Tables, ShownCounts]:
    case, fit = study.cohort["diabetes"] == 1, tables["table4"]
    thin = _thin_terms(study, _EPIC_FACTORS, [case, ~case])
    described, counts = study.parts[0].used, count_together(study, CountedCells([]))
    # A mean's last digits give its divisor away.
    hidden = not counts.shows(described) or study.too_few(described.sum() - _EPIC_EQUATIONS)
    safe = {
        "description": blanked(tables["description"], hidden, keep=["term"]),
        "figure3": blanked(tables["figure3"], hidden, keep=["scale", "term"]),
        "table4": blanked(fit, fit["term"].isin(thin), keep=["term"]),
        "appendix_e": tables["appendix_e"],
    }
    return safe, counts


def _epic_resampling(tables: Tables, study: Admitted) -> tuple[Tables, ShownCounts]:
    case, used, truth = study.cohort["diabetes"] == 1, study.parts[0].used, tables["truth"]
    thin = _thin_terms(study, _EPIC_FACTORS, [used & case, used & ~case])
    safe = {"truth": blanked(truth, truth["term"].isin(thin), keep=["term"])}
    for name in ("figure2", "table3"):
        safe[name] = tables[name][tables[name]["term"].isin(epic.ACIDS)]
    return safe, count_together(study, CountedCells([]))


def _moba(tables: Tables, study: Admitted) -> tuple[Tables, ShownCounts]:
    women, tally, means = study.cohort, tables["table3_counts"], tables["table3_means"]
    long = women["months"] > SUBFECUND
    groups = {"all": long | ~long, "short": ~long, "long": long}
    cells = [groups[row.group] & (women[row.variable] == row.level) for row in tally.itertuples()]
    # Three means give their divisors away, as do the last digits of one.
    divisors = [groups[row.group] & women[row.variable].notna() for row in means.itertuples()]
    variables = [*tally["variable"], *means["variable"]]

    def variable(name: str) -> CountedCells:
        own = [cell for cell, v in zip([*cells, *divisors], variables, strict=True) if v == name]
        return CountedCells(own, [group & women[name].isna() for group in groups.values()])

    linked = CountedCells(list(groups.values()), [women[term].isna() for term in TERMS])
    counts = count_together(study, linked, list(map(variable, dict.fromkeys(variables))))
    hidden = [not counts.shows(people) for people in divisors]
    safe = {
        "table3_means": blanked(means, hidden, keep=["variable", "group"]),
        "table3_counts": with_counts(tally, counts, count=cells),
    }
    months = women["months"]
    used, random = (part.used for part in study.parts)
    sides: dict[str, Callable[[Any], list[pd.Series]]] = {
        "table4": lambda row: [used & (months > row.months), used & (months <= row.months)],
        "table5": lambda row: [random if row.analysis == "random" else used],
        "fecundability": lambda row: [used],
    }
    for name, sides_of in sides.items():
        table = tables[name]
        hidden = [_rests_on_few(study, row.term, sides_of(row)) for row in table.itertuples()]
        safe[name] = blanked(table, hidden, keep=["months", "analysis", "term"])
    return safe, counts


def _rests_on_few(study: Admitted, term: str, sides: Sequence[pd.Series]) -> bool:
    """Whether a side is too small, or all but a few on it have the same value of a covariate."""
    if any(study.too_few(side.sum()) for side in sides):
        return True
    if term not in TERMS:
        return False
    values = [study.cohort.loc[side, term] for side in sides]
    return any(study.too_few(len(v) - v.value_counts().max()) for v in values)


_RULES: dict[str, Callable[[Tables, Admitted], tuple[Tables, ShownCounts]]] = {
    "transplant": _transplant,
    "epic": _epic,
    "epic_resampling": _epic_resampling,
    "tromso": disclosure_tromso.incidence_tables,
    "tromso_survival": disclosure_tromso.survival_tables,
    "moba": _moba,
}
