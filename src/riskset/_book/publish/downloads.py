"""The Sphinx extension that offers each chapter as a notebook, and records the numbers quoted."""

import ast
import json
from pathlib import Path
from typing import Any

from riskset._book.publish.notebooks import GLUE, QUOTED, Quoted, as_notebooks, chapters
from riskset.io.storage import to_json, write_atomically

_LINK = (
    '</h1><p class="notebook-link">'
    '<a href="../notebooks/{}" download>Download this chapter as a notebook</a></p>'
)


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.add_config_value("riskset_only", [], "env")  # the pages of a preview
    app.connect("html-page-context", _add_link)
    app.connect("build-finished", _write_notebooks)
    return {"parallel_read_safe": True}


def _add_link(app: Any, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if notebook := chapters(Path(app.srcdir)).get(page.removeprefix("book/")):
        context["body"] = context["body"].replace("</h1>", _LINK.format(notebook), 1)


def _write_notebooks(app: Any, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    top, quoted = Path(app.srcdir), {}
    only = app.config.riskset_only
    for name in chapters(top):
        if only and name not in only:
            continue
        glued = Path(app.outdir).parent / "jupyter_execute" / "book" / f"{name}.glue.json"
        values = json.loads(glued.read_text(encoding="utf-8")) if glued.is_file() else {}
        roles = GLUE.findall((top / "book" / f"{name}.md").read_text(encoding="utf-8"))
        if any(role.partition(":")[0] not in values for role in roles):
            return  # the chapter failed, and Sphinx has said so
        quoted[name] = {role: _as_text(values, role) for role in roles}
    _record(top, quoted)
    for file, text in as_notebooks(top, quoted, solutions=True, only=only).items():
        write_atomically(Path(app.outdir) / "notebooks" / file, text)


def _record(top: Path, quoted: Quoted) -> None:
    """Renew these chapters' numbers, and keep those of any that a preview left out."""
    path = top / QUOTED
    known = json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}
    known.update(quoted)
    in_order = {name: known[name] for name in chapters(top) if name in known}
    write_atomically(path, to_json(in_order, indent=1) + "\n")


def _as_text(values: dict[str, Any], role: str) -> str:
    key, _, spec = role.partition(":")
    value = ast.literal_eval(values[key]["data"]["text/plain"])
    return format(float(value), spec) if spec else str(value)
