"""What simulated studies say of each design: their summary, and the result that holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from riskset.data.errors import (
    check_choice,
    counted,
)
from riskset.inference.printing import Printed
from riskset.simulation.performance import performance, proportion_mcse, relative_efficiency

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEY = ["design", "estimator", "term"]
_MEASURES = ["bias", "efficiency", "coverage", "power"]
_COLUMNS = ["measured", "truth", "sd", *(m + end for m in _MEASURES for end in ("", "_mcse"))]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DesignComparison(Printed):
    """Simulated studies of each design, as `compare_designs` returns them.

    Attributes
    ----------
    formula : str
        The model.
    budget : int
        The number of people who may be measured.
    replicates : int
        The number of studies of each design.
    """

    formula: str
    budget: int
    replicates: int
    _table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """A row for each design, estimator and term.

        Returns
        -------
        pandas.DataFrame
            The mean number ``measured``; the ``truth``, and the ``sd`` of the estimates; ``bias``;
            ``efficiency``, the full cohort's mean squared error over this one's; the ``coverage``
            of 95% intervals; and ``power``, how often they exclude 0. The last four each have a
            Monte Carlo error, ending in ``_mcse``. ``failed`` counts the studies with no estimate,
            which are left out, and ``warned`` those kept with a warning. ``note`` gives the first
            such message, or says why a design could not be run.
        """
        return self._table.copy()

    def plot(self, term: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each design's efficiency for one term; by default the first."""
        from riskset.plots.designs import efficiencies

        terms = self._table.index.unique("term").tolist()
        check_choice("term", term := terms[0] if term is None else term, terms)
        return efficiencies(self._table.xs(term, level="term"), term, ax)

    def _heading(self) -> list[str]:
        notes = self._table.groupby(_KEY[:2], sort=False).first().query("note != ''")
        return [
            f"Designs at a budget of {self.budget:,}, in {self.replicates:,} studies each",
            self.formula,
            *(f"{', '.join(filter(None, key))}: {_remark(row)}" for key, row in notes.iterrows()),
        ]

    def _printed(self) -> pd.DataFrame:
        table = self._table.dropna(subset="sd").swaplevel(0, 2).swaplevel(1, 2)
        table = table.loc[table.index.unique("term")]
        formats = {"measured": ",.0f", "bias": ".3f", "sd": ".3f"} | dict.fromkeys(
            _MEASURES[1:], ".0%"
        )
        return pd.DataFrame({c: table[c].map(f"{{:{f}}}".format) for c, f in formats.items()})


def summarise(
    rows: pd.DataFrame,
    names: Sequence[str],
    truth: pd.Series,
    refused: Mapping[str, str],
    replicates: int,
) -> pd.DataFrame:
    """The result's table, from every study's rows. ``refused`` says why a design was not run."""
    parts = [_summarise(rows, name, truth, refused.get(name), replicates) for name in names]
    summary = pd.concat([table for tables in parts for table in tables]).set_index(_KEY)
    return summary.reindex(columns=[*_COLUMNS, "failed", "warned", "note"])


def _summarise(
    rows: pd.DataFrame, design: str, truth: pd.Series, refusal: str | None, replicates: int
) -> list[pd.DataFrame]:
    own, tables = rows[rows["design"] == design], []
    blank = pd.DataFrame({"design": design, "term": truth.index, "truth": truth.to_numpy()})
    for estimator in [name for name in own["estimator"].unique() if name] or [""]:
        tried = own[own["estimator"].isin([estimator, ""])].sort_values(
            "estimate", na_position="first", kind="stable"
        )
        fitted = tried.dropna(subset="estimate")
        notes = tried[tried["note"] != ""]
        labels = {
            "estimator": estimator,
            "failed": 0 if refusal else replicates - fitted["replicate"].nunique(),
            "warned": fitted.loc[fitted["note"] != "", "replicate"].nunique(),
            "note": refusal or (notes["note"].iloc[0] if len(notes) else ""),
        }
        table = _measures(fitted, rows, truth) if fitted["replicate"].nunique() > 1 else None
        tables.append((blank if table is None else blank.join(table, on="term")).assign(**labels))
    return tables


def _measures(fitted: pd.DataFrame, rows: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """Efficiency is against the full cohort in the same studies."""
    full = rows[(rows["design"] == "full cohort") & rows["replicate"].isin(fitted["replicate"])]
    both = pd.concat(
        [fitted.assign(side="own"), full.dropna(subset="estimate").assign(side="full")]
    )
    both["truth"] = both["term"].map(truth)
    own = both[both["side"] == "own"]
    table = performance(own, ["term"]).set_index("term").drop(columns="truth")
    gains = {t: relative_efficiency(p, "side", "full").loc["own"] for t, p in both.groupby("term")}
    power = (own["lower"] * own["upper"] > 0).groupby(own["term"]).mean()
    return table.join(pd.DataFrame(gains).T).assign(
        measured=own["measured"].mean(),
        power=power,
        power_mcse=proportion_mcse(power, table["replicates"]),
    )


def _remark(row: pd.Series) -> str:
    counts = [f"{counted(row[k], 'fit')} {k}" for k in ("failed", "warned") if row[k]]
    return f"{' and '.join(counts)}. One said: {row['note']}" if counts else str(row["note"])
