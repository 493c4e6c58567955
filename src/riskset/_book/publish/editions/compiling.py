"""Running Typst, on its own fonts and Matplotlib's, so that every machine sets the same pages."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import typst

from riskset.data.errors import DataError

POINTS_IN_EM = 11
_FORMULA_PAGE = (
    "#set page(width: auto, height: auto, margin: 4pt, fill: white)\n"
    f"#set text(size: {POINTS_IN_EM}pt)\n"
    "#set math.accent(dotless: false)\n"
)


def compile_pdf(source: str, images: Mapping[str, Path]) -> bytes:
    """A PDF/A file. That standard embeds the fonts, and refuses a character that none has."""
    pdf: bytes = _compile(source, images, format="pdf", pdf_standards=["a-2b"])
    return pdf


def draw_formulas(formulas: Sequence[str]) -> list[bytes]:
    """An SVG image of each formula, from Typst's notation."""
    if not formulas:
        return []
    source = _FORMULA_PAGE + "#pagebreak()".join(f"$ {formula} $" for formula in formulas)
    drawn = _compile(source, {}, format="svg")
    return drawn if isinstance(drawn, list) else [drawn]


def _compile(source: str, images: Mapping[str, Path], **options: Any) -> Any:
    fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
    with TemporaryDirectory() as scratch:
        # Not the whole folder, in which one font draws every missing character as a box.
        for font in ("DejaVuSerif.ttf", "DejaVuSans.ttf"):
            shutil.copy(fonts / font, scratch)
        for name, file in images.items():
            shutil.copyfile(file, Path(scratch) / name)
        main = Path(scratch) / "book.typ"
        main.write_text(source, encoding="utf-8")
        try:
            compiler = typst.Compiler(str(main), font_paths=[scratch], ignore_system_fonts=True)
            result, warnings = compiler.compile_with_warnings(**options)
        except typst.TypstError as error:
            raise DataError(f"Typst could not set the book: {error.message}") from None
    if warnings:
        raise DataError(f"Typst could not set the book cleanly: {warnings[0].message}")
    return result
