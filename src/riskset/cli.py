"""The ``riskset`` command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from riskset.data.errors import DataError, check_choice, counted
from riskset.data.sources import checkout
from riskset.reproduce.analyses import Options, catalogue, run_analysis
from riskset.reproduce.book import build_book
from riskset.reproduce.scorecard import as_table, score

app = typer.Typer(
    help="Build the riskset book and rerun its analyses.",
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
) -> None:
    """Run every chapter and build the book as HTML."""
    with _plain_errors():
        page = build_book(folder or checkout() or Path("riskset-book"))
    typer.echo(f"The book is at {page}")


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
) -> None:
    """Run analyses at the papers' size and print their scorecard rows.

    An interrupted run resumes when the same command is given again.
    """
    titles = catalogue()
    if list_:
        for name, title in titles.items():
            typer.echo(f"{name:<18}{title}")
        return
    options = Options(replicates, workers, scheduler, out)
    with _plain_errors():
        for name in names or ():
            check_choice("The analysis", name, titles)
        for name in names or titles:
            typer.echo(titles[name])
            results = run_analysis(name, options)
            if checks := score(results):
                typer.echo(as_table(checks).to_string(index=False))
            typer.echo(
                f"{counted(results.count('replicates'), 'replicate')}: "
                f"{results.count('failed'):,} failed, {results.count('warned'):,} gave a warning. "
                f"{results.run['seconds']:,.0f} s. Results are in {results.folder}\n"
            )


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (DataError, OSError) as error:
        typer.echo(f"riskset: {error}", err=True)
        raise typer.Exit(1) from error
