"""The ``riskset`` command."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from riskset._book.publish.book import build_book
from riskset._book.reproduce.analyses import Options, catalogue
from riskset._book.reproduce.own_data.cell_suppression import MIN_COUNT
from riskset._book.reproduce.own_data.messages import in_flags
from riskset._book.reproduce.own_data.report import report_on
from riskset._book.reproduce.schedule import run_analyses
from riskset._book.reproduce.scorecard import as_table, score
from riskset.data.errors import DataError, check_choice, counted, listing
from riskset.data.sources import checkout
from riskset.io.console import SPELL_OUT
from riskset.io.processes import supervised


class _Program(typer.Typer):
    """The commands, in a process of their own."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors=SPELL_OUT)
        with supervised():
            return super().__call__(*args, **kwargs)


app = _Program(
    help="Build the riskset book, rerun its analyses, and write its chapters as notebooks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # a traceback's local variables could show a cohort's rows
)


@app.command()
def book(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]",
            help="Where to build. Missing sources are written there; none is overwritten. "
            "Default: the checkout, or else riskset-book.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PAGE",
            help="Build a preview with this page, such as cox, and outlines of the other "
            "chapters. Give it once for each page.",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Chapters to run at once. Default: one for each core.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="html, pdf or epub. Give it once for each edition. Default: html.",
        ),
    ] = None,
) -> None:
    """Run the chapters and build the book, as HTML pages, a PDF or an EPUB.

    A chapter that has run is not run again until its code or the library changes.
    """
    folder = folder or checkout() or Path("riskset-book")
    with _plain_errors():
        editions = build_book(folder, only or (), workers, formats or ["html"])
    for path in editions:
        typer.echo(f"The book is at {path}")


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: every analysis.")
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the analyses and stop.")] = False,
    replicates: Annotated[
        int | None,
        typer.Option(min=2, help="Replicates of each simulation, for a quicker look."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes to use. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the replicates on a Dask cluster.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to write results. Default: analysis/results for a full-size run in a "
            "checkout, or else riskset-output.",
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace results that were made from other data. A file that riskset did not "
            "write, or that was edited, is never replaced.",
        ),
    ] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Run one analysis on this file, and write a report."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OURS=YOURS", help="The file's name for a column of the data dictionary."
        ),
    ] = None,
    sheet: Annotated[
        str | None,
        typer.Option(
            help="Which table to read: a spreadsheet's sheet, a file in an archive, "
            "an R data frame or a SAS data set."
        ),
    ] = None,
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2020.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: , or .")] = None,
    encoding: Annotated[str | None, typer.Option(help="The file's encoding.")] = None,
    header_row: Annotated[
        int | None,
        typer.Option(min=0, help="The row that has the names, counted from 1, or 0 if none has."),
    ] = None,
    separator: Annotated[
        str | None, typer.Option(help="What is between the cells, such as ; or \\t for a tab.")
    ] = None,
    skip_rows: Annotated[
        list[int] | None,
        typer.Option(min=1, metavar="ROW", help="A row to leave out. Give it once for each."),
    ] = None,
    missing: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE", help="A value that stands for a blank. Give it once for each."
        ),
    ] = None,
    latest_year: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[COLUMN=]YEAR", help="The last year that a year of two digits can mean."
        ),
    ] = None,
    quotes: Annotated[
        bool | None, typer.Option("--quotes/--no-quotes", help="Whether quotes enclose cells.")
    ] = None,
    row_names: Annotated[
        bool | None,
        typer.Option("--row-names/--no-row-names", help="Whether each row starts with its name."),
    ] = None,
    fill: Annotated[
        bool | None, typer.Option("--fill", help="Take the cells that a short row lacks as blank.")
    ] = None,
    keep_totals: Annotated[
        bool | None, typer.Option("--keep-totals", help="Keep rows that look like totals.")
    ] = None,
    min_count: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="Hide counts below this, and what is computed from them, in the report and "
            f"its tables, figures and warnings. 1 hides nothing. Default: {MIN_COUNT}.",
        ),
    ] = None,
) -> None:
    """Run analyses at the papers' size and print their scorecard rows.

    Several run two at a time, the longest first. An interrupted run resumes when the same command
    is given again.
    """
    titles = catalogue()
    if list_:
        for name, title in titles.items():
            typer.echo(f"{name:<{max(map(len, titles))}}  {title}")
        return
    options = Options(replicates, workers, scheduler, out, overwrite=overwrite)
    with _plain_errors():
        for name in names or ():
            check_choice("The analysis", name, titles)
        reading: dict[str, Any] = {"sheet": sheet, "dayfirst": dayfirst, "decimal": decimal}
        reading |= {"encoding": encoding, "header_row": header_row, "separator": separator}
        reading |= {"skip_rows": skip_rows, "quotes": quotes, "row_names": row_names}
        reading |= {"missing": _missing(missing), "latest_year": _latest_year(latest_year)}
        reading |= {"fill": fill, "keep_totals": keep_totals}
        reading = {name: value for name, value in reading.items() if value is not None}
        if data is not None:
            if len(names := names or []) != 1:
                raise DataError("--data needs the name of one analysis, such as transplant.")
            least = MIN_COUNT if min_count is None else min_count
            columns = dict(
                _pairs(column or [], "--column takes OURS=YOURS, as in --column time=days")
            )
            report = report_on(names[0], data, columns, options, min_count=least, **reading)
            typer.echo(f"The report is {report}, with its tables and figures beside it.")
            return
        if column or reading or min_count is not None:
            raise DataError("Those options describe a file. Give it with --data.")
        for results in run_analyses(names or list(titles), options):
            typer.echo(titles[results.run["analysis"]])
            if checks := score(results):
                typer.echo(as_table(checks).to_string(index=False))
            typer.echo(
                f"{counted(results.count('replicates'), 'replicate')}: "
                f"{results.count('failed'):,} failed, {results.count('warned'):,} gave a warning. "
                f"{results.run['seconds']:,.0f} s. Results are in {results.folder}\n"
            )


@app.command()
def notebooks(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    solutions: Annotated[bool, typer.Option(help="Include the exercises' solutions.")] = True,
) -> None:
    """Write the chapters as Jupyter notebooks. One that is there and differs is left alone."""
    from riskset._book.publish.notebooks import write_notebooks

    with _plain_errors():
        written, left = write_notebooks(folder, solutions)
    typer.echo(f"Wrote {counted(len(written), 'notebook')} to {folder}")
    if left:
        typer.echo(f"Left {listing(left)}, which were there already. Remove them to start afresh.")


def _pairs(given: list[str], usage: str) -> list[tuple[str, str]]:
    if bad := [pair for pair in given if "=" not in pair]:
        raise DataError(f"{usage}; got {listing(bad)}.")
    return [(name.strip(), value.strip()) for name, value in (p.split("=", 1) for p in given)]


def _missing(given: list[str] | None) -> dict[str, list[str]] | None:
    pairs = _pairs(given or [], "--missing takes COLUMN=VALUE, as in --missing age=999")
    return {name: [value for n, value in pairs if n == name and value] for name, _ in pairs} or None


def _latest_year(given: list[str] | None) -> int | dict[str, int] | None:
    if given and len(given) == 1 and given[0].isdecimal():
        return int(given[0])
    usage = "--latest-year takes one year, or COLUMN=YEAR for each column, as in born=2005"
    pairs = _pairs(given or [], usage)
    if bad := [year for _, year in pairs if not year.isdecimal()]:
        raise DataError(f"{usage}; got {listing(bad)}.")
    return {name: int(year) for name, year in pairs} or None


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: typer.echo(
                f"riskset: warning: {in_flags(str(message))}", err=True
            )
            yield
    except (DataError, OSError) as error:
        typer.echo(f"riskset: {in_flags(str(error))}", err=True)
        raise typer.Exit(1) from error
