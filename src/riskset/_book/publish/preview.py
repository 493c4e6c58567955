"""The Sphinx extension for a build of some chapters, which reduces the others to outlines."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from riskset.io.storage import write_atomically

_FENCED = re.compile(r"(?ms)^(`{3,}).*?^\1$")
_HEADING_OR_LABEL = re.compile(r"(?m)^(?:#+ .*|\([\w-]+\)=)$")


def write_config(config: dict[str, Any], only: Sequence[str], cache: Path, path: Path) -> None:
    """Write the book's configuration, changed so as to build only some pages in full."""
    config["execute"]["cache"] = str(cache)
    sphinx = config["sphinx"]["config"]
    sphinx["extensions"].append(__name__)
    sphinx["riskset_only"] = sorted(only)
    # An outline has no figures or equations to refer to.
    sphinx["suppress_warnings"] = [*sphinx.get("suppress_warnings", ()), "ref.numref", "ref.eq"]
    write_atomically(path, yaml.safe_dump(config))


def outline(page: str) -> str:
    """A page's headings and labels, so that links to it still lead somewhere."""
    lines = _HEADING_OR_LABEL.findall(_FENCED.sub("", page))
    return "\n\n".join([*lines, "## Left out", "This build has only the outline of this page.\n"])


def setup(app: Any) -> dict[str, bool]:
    """Sphinx's entry point."""
    app.connect("source-read", _shorten)
    return {"parallel_read_safe": True}


def _shorten(app: Any, page: str, source: list[str]) -> None:
    if page.removeprefix("book/") not in app.config.riskset_only and "{code-cell}" in source[0]:
        source[0] = outline(source[0])
