"""The scorecard: every check of every source, as a table, a headline and a page."""

import re
from collections.abc import Callable, Sequence

import pandas as pd

from riskset._book.reproduce.stored import read_results
from riskset._book.scoring import Check, Results, within
from riskset._book.studies.epic import scorecard as epic
from riskset._book.studies.moba import scorecard as moba
from riskset._book.studies.transplant import scorecard as transplant
from riskset._book.studies.tromso.scorecard import incidence, survival
from riskset._book.validation import (
    bayes_checks,
    biomarker_summaries,
    classical_apc,
    designs,
    extensions,
    inla_accuracy,
    light_chains,
    ods_light_chains,
    pairings,
    projections,
    r_inla,
    scans,
    weighting,
)
from riskset._book.validation.real_cohorts import scorecard as real_cohorts

Scorer = Callable[[Results], list[Check]]

# For each source, its analyses and the function that scores the results of each.
SOURCES: dict[str, dict[str, Scorer]] = {
    "Transplant": {"transplant": transplant.checks},
    "EPIC": {
        "epic_simulation": epic.simulation_checks,
        "epic_resampling": epic.resampling_checks,
        "epic_resampling_spread": epic.spread_checks,
        "epic_resampling_methods": epic.other_method_checks,
        "epic": epic.application_checks,
        "epic_recovery": epic.recovery_checks,
    },
    "Tromsø": {"tromso": incidence.checks, "tromso_survival": survival.checks},
    "MoBa": {
        "moba_simulation": moba.simulation_checks,
        "moba_variant": moba.variant_checks,
        "moba": moba.application_checks,
    },
    "Our own": {
        "weighting": weighting.checks,
        "designs": designs.checks,
        "biomarker_summaries": biomarker_summaries.checks,
        "extensions": extensions.checks,
        "pairings": pairings.checks,
        "bayes_checks": bayes_checks.checks,
        "light_chains": light_chains.checks,
        "light_chain_repairs": light_chains.repair_checks,
        "real_cohorts": real_cohorts.checks,
        "ods_light_chains": ods_light_chains.checks,
        "inla_accuracy": inla_accuracy.checks,
        "projections": projections.checks,
        "classical_apc": classical_apc.checks,
        "r_inla": r_inla.checks,
        "scans": scans.checks,
    },
}
CHECKS = {name: scorer for analyses in SOURCES.values() for name, scorer in analyses.items()}

# The groups of rows that the page and the headline keep apart.
_RERUN, _RECHECKED = "Simulations\nrerun", "Arithmetic\nrechecked"
_REAL, _RECOVERY = "Real data,\nas published", "Recovery of\na known truth"
NO_TEST = "Rows that\ntest nothing"
_GROUPS = {"Reproduced": _RERUN, "Arithmetic": _RECHECKED, "Real data": _REAL}
TESTS = (*_GROUPS.values(), _RECOVERY)

_COUNTED = {
    "agrees": ("agrees", "agree"),
    "recovered": ("recovers it", "recover it"),
    "misses": ("misses", "miss"),
    "source's slip": ("finds a slip in the source", "find a slip in the source"),
    "fails as it should": (
        "wrong analysis fails as it should",
        "wrong analyses fail as they should",
    ),
}

_NUMBERS = ("Target", "Ours", "Tolerance")
_EXPLAINED = {"misses": "Misses", "source's slip": "The source's slips"}


def score(results: Results) -> list[Check]:
    """The checks of one analysis."""
    checks = CHECKS.get(results.run["analysis"])
    return checks(results) if checks else []


def as_table(checks: Sequence[Check]) -> pd.DataFrame:
    """A row for each check, showing the cell that is furthest from its target."""
    rows = []
    for check in checks:
        row = {"item": check.item, "quantity": check.quantity, "kind": check.kind}
        shown = dict.fromkeys(["cell", "published", "ours", "tolerance", "within"], "")
        if check.cells is not None:
            shown |= check.furthest.map(rounded).to_dict()
            shown["cell"] = str(check.furthest.name)
            shown["within"] = f"{check.within.sum()} of {len(check.cells)}"
        rows.append(row | shown | {"verdict": check.verdict})
    return pd.DataFrame(rows)


def verdicts() -> pd.DataFrame:
    """The source, group and verdict of every row of the stored results."""
    rows = [
        (source, group_of(check), check.verdict)
        for source, analyses in SOURCES.items()
        for name in analyses
        for check in score(read_results(name))
    ]
    groups = pd.CategoricalDtype([*TESTS, NO_TEST])
    return pd.DataFrame(rows, columns=["source", "group", "verdict"]).astype({"group": groups})


def headline() -> str:
    """The count of each verdict in each group, in a few sentences."""
    rows = verdicts()
    sentences = [f"The scorecard has {len(rows)} rows."]
    for group, opening in {
        _RERUN: "Published simulations, rerun",
        _RECHECKED: "Printed arithmetic, rechecked",
        _REAL: "Real data beside a published answer",
        _RECOVERY: "Recovery of a known truth",
    }.items():
        counts = rows.loc[rows["group"] == group, "verdict"].value_counts()
        parts = [
            f"{counts[verdict]} {one if counts[verdict] == 1 else many}"
            for verdict, (one, many) in _COUNTED.items()
            if verdict in counts
        ]
        if parts:
            sentences.append(f"{opening}: {', '.join(parts)}.")
    untested = (rows["group"] == NO_TEST).sum()
    return " ".join([*sentences, f"The other {untested} were built in or compare nothing."])


def group_of(check: Check) -> str:
    """The group of rows to which a check belongs."""
    if check.verdict in ("built in", "compares nothing"):
        return NO_TEST
    if check.verdict == "source's slip":
        return _RECHECKED
    return _GROUPS.get(check.kind, _RECOVERY)


def rounded(value: float) -> str:
    """A number with as many decimals as its size calls for."""
    if float(value).is_integer():
        return f"{value:,.0f}"
    if abs(value) >= 10:
        return f"{value:.2f}"
    return f"{value:.3f}" if abs(value) >= 0.01 else f"{value:.4f}"


def as_markdown(name: str) -> str:
    """One analysis's part of the scorecard page, in MyST Markdown."""
    results = read_results(name)
    checks = score(results)
    parts = []
    for group in TESTS:
        if rows := [_row(check) for check in checks if group_of(check) == group]:
            title = group.replace("\n", " ")
            parts.append(_table([title, "Verdict", "Furthest cell", *_NUMBERS], rows))
    for verdict, title in _EXPLAINED.items():
        if explained := [check for check in checks if check.verdict == verdict]:
            parts.append(f"**{title}.**\n\n{_reasons(explained)}")
    if results.count("replicates"):
        parts.append(
            f"The simulations behind these rows ran {results.count('replicates'):,} replicates. "
            f"{results.count('failed'):,} failed, and {results.count('warned'):,} gave a warning "
            "and were kept."
        )
    if untested := [check for check in checks if group_of(check) == NO_TEST]:
        items = "\n".join(f"- {_link(c)} (*{c.verdict}*). {c.note}" for c in untested)
        parts.append(f":::{{dropdown}} Rows that test nothing ({len(untested)})\n{items}\n:::")
    details = "\n\n".join(_details(check) for check in checks if check.cells is not None)
    folded = f":::{{dropdown}} Every number compared\n:class-container: web-only\n\n{details}\n:::"
    return "\n\n".join([*parts, folded])


def _link(check: Check) -> str:
    if check.chapter.endswith(".md"):
        return f"{{doc}}`{check.item} <{check.chapter.removesuffix('.md')}>`: {check.quantity}"
    return f"{{ref}}`{check.item} <{check.chapter}>`: {check.quantity}"


def _row(check: Check) -> list[str]:
    word = f"**{check.verdict}**" if check.verdict == "misses" else check.verdict
    verdict = f"{word} ({check.within.sum()}/{len(check.within)})"
    return [_link(check), verdict, _escaped(check.furthest.name), *check.furthest.map(rounded)]


def _reasons(checks: Sequence[Check]) -> str:
    """A list item for each note, under which come all the rows that share it."""
    items = []
    for note in dict.fromkeys(check.note for check in checks):
        rows = [f"*{c.item}: {c.quantity}.* {c.extent}" for c in checks if c.note == note]
        reason = note or "We have no explanation."
        if len(rows) == 1:
            items.append(f"- {rows[0]} {reason}")
        else:
            items.append("\n  - ".join([f"- {reason}", *rows]))
    return "\n".join(items)


def _details(check: Check) -> str:
    assert check.cells is not None
    sentences = [f"**{check.item}: {check.quantity}** ({check.kind}).", check.extent, check.note]
    sentences += [
        f"The control, {name}, fails {(~within(cells)).sum()} of {len(cells)} cells."
        for name, cells in check.controls.items()
    ]
    rows = [
        [_escaped(label), *cell.map(rounded), "yes" if inside else "**no**"]
        for (label, cell), inside in zip(check.cells.iterrows(), check.within, strict=True)
    ]
    return " ".join(sentences) + "\n\n" + _table(["Cell", *_NUMBERS, "Within"], rows)


def _escaped(label: object) -> str:
    """A cell's label as text that Markdown will leave alone."""
    return re.sub(r"([][*_<>|$`])", r"\\\1", str(label))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
