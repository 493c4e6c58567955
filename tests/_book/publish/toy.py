"""Books of tiny chapters, each of which notes in a file that it ran."""

import shutil

from support import TOP

FRONT = (TOP / "book" / "cox.md").read_text(encoding="utf-8").partition("\n# ")[0]


def write_chapter(top, name, *cells, prose=""):
    note = f"with open('../ran.txt', 'a') as log: print({name!r}, file=log)"
    blocks = [f"```{{code-cell}} ipython3\n{cell}\n```" for cell in (note, *cells)]
    (top / "book").mkdir(exist_ok=True)
    text = "\n\n".join([FRONT, f"# {name}", *blocks, prose])
    (top / "book" / f"{name}.md").write_text(text, encoding="utf-8")


def write_frame(top, *names):
    """Everything but the chapters, with the real book's configuration."""
    (top / "book" / "_static").mkdir(parents=True)
    shutil.copy(TOP / "_config.yml", top)
    (top / "book" / "references.bib").write_text("")
    (top / "book" / "index.md").write_text("# Toy\n")
    files = "".join(f"      - file: book/{name}\n" for name in names)
    part = f"  - caption: All\n    numbered: 2\n    chapters:\n{files}"
    (top / "_toc.yml").write_text(f"format: jb-book\nroot: book/index\nparts:\n{part}")


def ran(top):
    """The chapters that have run since this was last asked."""
    log = top / "ran.txt"
    names = log.read_text().split() if log.exists() else []
    log.unlink(missing_ok=True)
    return names
