"""A scan of many exposures: the function that users call, and its result.

The formula is fitted once with no exposure. Blocks of exposures are then fitted from that null
model, in threads, since the compiled loops release the interpreter's lock, or on a Dask scheduler.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import joblib
import numpy as np
import pandas as pd
from scipy import special
from tqdm import tqdm

from riskset.biomarkers.scan.exposures import BlankScreen, ExposureBlock, ExposureColumns
from riskset.biomarkers.scan.null_model import NullModel, read_sample
from riskset.core.efron_breslow_ties import TIES
from riskset.data.arrays import Ints
from riskset.data.complete_cases import BlankCheck
from riskset.data.errors import (
    DataError,
    check_choice,
    check_count,
    check_flag,
    check_level,
    column_names,
    counted,
    held_warnings,
    listing,
)
from riskset.data.table import is_polars
from riskset.design.base import Design
from riskset.formula.parsing import parse_survival
from riskset.inference.coefficients import summary_table
from riskset.inference.hypothesis_tests import q_values
from riskset.inference.results import Result
from riskset.simulation.replicates import runner
from riskset.survival.cox import cox

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10
_AT_ONCE, _WIDEST_BLOCK = 400_000, 256  # numbers in a block, and exposures
_ALIAS = "_exposure_"
_FURTHER = ["p", "q", "p_wald", "sd", "rows", "events", "note"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ScanResult(Result):
    """One Cox model for each exposure, as `scan` returns them. It prints the ten strongest.

    Attributes
    ----------
    formula : str
        The outcome and the covariates.
    scale : bool
        Whether effects are for one standard deviation.
    """

    formula: str
    scale: bool
    _description: tuple[str, ...]
    _table: pd.DataFrame

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each exposure, in the order given.

        Returns
        -------
        pandas.DataFrame
            The columns of `CoxResult.summary`, with Wald intervals. ``p`` is at least ``p_wald``,
            which is the one that `cox` gives. ``q`` is Benjamini and Hochberg's: of the exposures
            whose ``q`` is below 5%, the false ones are expected to be 5% at most. ``sd`` is the
            cohort's, and ``rows`` and ``events`` are those with a value. A row with no estimate has
            a ``note``, and does not count towards ``q``. ``unit`` is the amount of the exposure
            that the estimate is for, which `pool` checks.
        """
        check_level(level)
        estimate, se = self._table[["estimate", "se"]].to_numpy(float).T
        margin = special.ndtri((1 + level) / 2) * se
        names = self._table.index.tolist()
        table = summary_table(names, estimate, se, estimate - margin, estimate + margin)
        table = pd.concat([table.rename_axis("exposure"), self._table[_FURTHER]], axis=1)
        return table.assign(unit=table["sd"] if self.scale else 1.0)

    def plot(  # type: ignore[override]
        self, *, rate: float = 0.05, labels: int = 5, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a volcano plot: each exposure's evidence against its hazard ratio.

        Parameters
        ----------
        rate
            The false discovery rate at which discoveries are marked.
        labels
            How many of the strongest discoveries to name.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.diagnostics import volcano

        check_level(rate)
        check_count("labels", labels, 0)
        return volcano(self._tested(), rate, labels, self._unit, ax)

    def plot_quantiles(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the p-values against those expected if no exposure mattered.

        The band holds 95% of each ordered p-value if the tests are independent. Correlated
        exposures stray further.
        """
        from riskset.plots.diagnostics import quantiles

        return quantiles(self._tested()["p"].to_numpy(), ax)

    @property
    def _unit(self) -> str:
        return "one sd" if self.scale else "one unit"

    def _tested(self) -> pd.DataFrame:
        if (table := self.summary().dropna(subset="p")).empty:
            raise DataError("No exposure has an estimate. The summary's notes say why.")
        return table

    def _heading(self) -> list[str]:
        table = self._table
        found = f"{int((table['q'] < 0.05).sum()):,} with q < 0.05"
        if failed := int(table["p"].isna().sum()):
            found += f"; {failed:,} with no estimate, for the reasons in the summary's notes"
        title = f"Cox regression on each of {counted(len(table), 'exposure')}, for {self._unit}"
        return [title, self.formula, *self._description, found]

    def _printed(self) -> pd.DataFrame:
        strongest = self.summary().dropna(subset="p").sort_values(["p", "p_wald"]).head(_SHOWN)
        shown = self._formatted(strongest.loc[:, :"ratio_upper"])
        return shown.join(strongest[["p", "q"]].map(lambda p: f"{np.float64(p):.2g}"))


def scan(
    formula: str,
    data: Any,
    *,
    exposures: Sequence[str],
    design: Design | None = None,
    scale: bool = True,
    ties: str = "efron",
    cluster: str | None = None,
    id: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> ScanResult:
    """Fit a Cox model for each exposure in turn, and control the false discovery rate.

    Each estimate and standard error is the one that `cox` gives with that exposure added to the
    formula. Wald's p-value is not safe as far into the tail as a scan must go, above all for a
    skewed exposure in a weighted sample. So any below 0.05 is checked by a score test whose tail is
    found by a saddlepoint approximation, and the larger of the two is reported.

    Parameters
    ----------
    formula
        The outcome and the covariates to adjust for, as for `cox`. ``~ 1`` adjusts for nothing.
    data
        A pandas or Polars frame, or the path of a file. A Parquet file is read a block of exposures
        at a time, so it may be larger than memory.
    exposures
        The names of numeric columns. Each may have its own blanks, which cost only its own fit.
        Under a design the other cases and non-cases are weighted up for them, which is right if
        they are blank at random. A value below a limit of detection is not: fill it in first.
        With no design, one whose blanks depend strongly on the outcome gets no estimate.
    design
        How the people were sampled, from `riskset.design`; by default everyone was measured.
    scale
        Whether an effect is for one standard deviation, and not one unit. The sd is the cohort's,
        estimated with the design's weights, and is taken as known. Each person counts once in it,
        with several values weighted by how long each holds.
    ties, cluster, id
        As for `cox`. Split rows are refused without ``id``, unless a column plainly identifies
        their people and there is no design.
    workers
        How many threads to use; by default one for each core. The results do not depend on it.
    scheduler
        The address of a Dask scheduler whose workers should fit the blocks instead.
    progress
        Whether to show a bar, if the scan takes over two seconds.

    Returns
    -------
    ScanResult
        An exposure that is constant, is not numeric, or separates the cases from the rest has no
        estimate, and a ``note`` that says why.

    Raises
    ------
    DataError
        If most exposures are blank in a way that depends on the outcome, and no design is given.

    Examples
    --------
    >>> import riskset as rs
    >>> people = rs.datasets.load("mgus2")
    >>> markers = ["hgb", "creat", "mspike"]
    >>> found = rs.scan("Surv(ptime, pstat) ~ age + sex", people, exposures=markers, progress=False)
    >>> found.summary().query("q < 0.01").index.tolist()
    ['mspike']
    """
    check_choice("ties", ties, TIES)
    check_flag("scale", scale)
    check_count("workers", 1 if workers is None else workers, 1)
    names, parsed = _read_exposures(exposures), parse_survival(formula)
    columns = ExposureColumns.of(data, names, parsed.columns)
    sample = read_sample(parsed, columns.others, design, cluster, id)
    if scale and (unreached := sample.weighting.unreached):
        raise DataError(f"{unreached} The cohort's sd cannot be estimated, so pass scale=False.")
    null = NullModel.of(parsed, sample, ties)
    check = BlankCheck(sample.table, sample.outcome, parsed.right.columns)
    screen = BlankScreen.of(check, null.places, len(names)) if design is None else None
    arguments = {"design": design, "ties": ties, "cluster": cluster, "id": id}
    blocks = []
    with (
        runner(workers, scheduler, threads=True),
        tqdm(total=len(names), unit=" exposures", delay=2, disable=not progress) as bar,
    ):
        for block in _fit_blocks(columns, null, names, screen):
            blocks.append(block)
            bar.update(len(block["note"]))
    if screen is not None:
        screen.refuse_a_forgotten_design(names, columns.others)
    joined = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
    table = pd.DataFrame(joined, index=names)
    for name in table.index[table["estimate"].isna() & (table["note"] == "")]:
        table.loc[name, ["estimate", "se", "note"]] = _fit_by_cox(
            formula, columns.others, null.places, columns.block([name], null.places), **arguments
        )
    if scale:
        table[["estimate", "se"]] = table[["estimate", "se"]].mul(table["sd"], axis=0)
    return ScanResult(
        formula=formula,
        scale=bool(scale),
        _description=sample.description,
        _table=_with_tests(table).rename_axis("exposure"),
    )


def _read_exposures(exposures: Sequence[str]) -> list[str]:
    names = column_names("exposures", exposures)
    if not names:
        raise DataError("exposures must name at least one column.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"exposures names {listing(repeated)} more than once.")
    return names


def _fit_blocks(
    columns: ExposureColumns, null: NullModel, names: list[str], screen: BlankScreen | None
) -> Iterator[dict[str, Any]]:
    """In order. A block is read only when a worker is nearly ready for it."""
    from riskset.biomarkers.scan.blocks import fit_block
    from riskset.biomarkers.scan.saddlepoint import SaddlepointTest

    test = SaddlepointTest.of(null)
    size = int(np.clip(_AT_ONCE // len(null.places), 1, _WIDEST_BLOCK))
    blocks = (columns.block(names[i : i + size], null.places) for i in range(0, len(names), size))
    screened = blocks if screen is None else map(screen.screened, blocks)
    jobs = (joblib.delayed(fit_block)(null, test, block) for block in screened)
    yield from joblib.Parallel(return_as="generator", batch_size=1)(jobs)


def _fit_by_cox(
    formula: str, others: Any, rows: Ints, block: ExposureBlock, **arguments: Any
) -> tuple[float, float, str]:
    """For an exposure that the compiled fit left: its estimate and error, or else what is wrong."""
    values = np.full(len(others), np.nan)
    values[rows] = block.values[0]
    add = others.with_columns if is_polars(others) else others.assign
    try:
        with held_warnings():
            fit = cox(f"{formula} + {_ALIAS}", add(**{_ALIAS: values}), **arguments)
    except DataError as error:
        return np.nan, np.nan, str(error).replace(_ALIAS, block.names[0])
    estimate, se = fit.summary().loc[_ALIAS, ["estimate", "se"]]
    if not np.isfinite(se):
        return np.nan, np.nan, "It separates the cases from the others at risk."
    return estimate, se, ""


def _with_tests(table: pd.DataFrame) -> pd.DataFrame:
    from riskset.biomarkers.scan.saddlepoint import CHECKED_BELOW

    wald = 2 * special.ndtr(-(table["estimate"] / table["se"]).abs())
    p = wald.mask(wald < CHECKED_BELOW, np.fmax(wald, table["p_saddlepoint"]))
    return table.drop(columns="p_saddlepoint").assign(p=p, q=q_values(p), p_wald=wald)
