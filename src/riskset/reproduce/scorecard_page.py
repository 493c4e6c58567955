"""An analysis's part of the book's scorecard page, in MyST Markdown."""

import re
from collections.abc import Sequence

from riskset.reproduce.scorecard import NO_TEST, TESTS, group_of, rounded, score
from riskset.reproduce.stored import read_results
from riskset.scoring.checks import Check, within

_NUMBERS = ("Target", "Ours", "Tolerance")
_EXPLAINED = {"misses": "Misses", "source's slip": "The source's slips"}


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
