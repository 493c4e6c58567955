"""Running pandoc and Typst. A warning from either is an error."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import pypandoc
import typst

from riskset.data.errors import DataError


def run_pandoc(html: str, to: str, *options: str) -> bytes:
    """Some HTML in another format."""
    with TemporaryDirectory() as scratch:
        # An empty folder of data keeps a user's own templates out of the book.
        arguments = ["--fail-if-warnings", "--wrap=none", f"--data-dir={scratch}", *options]
        file = Path(scratch) / "converted"
        try:
            pypandoc.convert_text(html, to, "html", arguments, outputfile=str(file))
        except RuntimeError as error:
            raise DataError(str(error).strip()) from None
        return file.read_bytes()


def compile_typst(source: str, images: Mapping[str, Path], **options: Any) -> Any:
    """Set a document in Typst's own fonts and Matplotlib's, so that every machine sets it alike."""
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
