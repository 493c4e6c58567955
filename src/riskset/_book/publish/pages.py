"""What the chapters use to put computed numbers and tables on a page."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import HTML, Markdown, display

from riskset.data.arrays import Floats
from riskset.inference.printing import format_p
from riskset.mcmc.sampling import Sampling, run_nuts
from riskset.plots.style import use_house_style

__all__ = [
    "format_p",
    "interval",
    "quote",
    "sample_quietly",
    "show",
    "show_markdown",
    "start_chapter",
]

Format = str | Callable[[Any], str]


def start_chapter() -> None:
    """Apply the house style to the chapter's figures."""
    import matplotlib.pyplot as plt

    plt.close(plt.figure())  # a notebook applies its own settings with its first figure
    use_house_style()


def quote(**values: Any) -> None:
    """Make values available to the prose, as ``{glue:text}`name```. Counts get commas."""
    from myst_nb import glue  # the notebooks have these calls taken out

    for name, value in values.items():
        plain = value.item() if isinstance(value, np.generic) else value
        glue(name, f"{plain:,}" if isinstance(plain, int) else plain, display=False)


def show(
    table: pd.DataFrame, caption: str, formats: Format | Mapping[Any, Format] | None = None
) -> None:
    """Display a table under a caption whose first sentence names its kind of evidence.

    Parameters
    ----------
    formats
        A format such as ``"{:.2f}"`` for every column, or for some by name. Other numbers get
        three decimals.
    """
    kind, _, rest = html.escape(caption).partition(". ")
    table = table.rename_axis(
        index=[None] * table.index.nlevels, columns=[None] * table.columns.nlevels
    )
    styled = table.style.format(formats, precision=3, thousands=",", na_rep="", escape="html")
    styled = styled.format_index(escape="html").format_index(escape="html", axis=1)
    if isinstance(table.index, pd.RangeIndex):
        styled = styled.hide()
    body = styled.to_html(exclude_styles=True, table_attributes='class="dataframe"')
    display(
        HTML(
            f'<p class="table-caption"><strong>{kind}.</strong> {rest}</p>'
            f'<div class="table-scroll">{body}</div>'
        )
    )


def sample_quietly(model: Any, name: str, draws: int | None = None) -> Floats:
    """Sample a chapter's PyMC model by NUTS, and give one variable as draw × entry.

    It stands in for ``pm.sample`` and a look at the diagnostics, and raises if they fail.
    """
    sampling = Sampling.of(draws=draws, warmup=1000, chains=4, workers=None, seed=1, progress=False)
    chains = run_nuts(model, name, sampling, accept=0.95)
    if chains.divergences or not chains.mixed:
        raise RuntimeError(f"NUTS has not converged for {name!r}.")
    return chains.values.reshape(-1, chains.values.shape[2])


def show_markdown(text: str) -> None:
    """Display generated text as part of the page."""
    display(Markdown(text))


def interval(summary: pd.DataFrame) -> pd.Series:
    """Each hazard ratio with its interval, as in 1.30 (1.01, 1.66)."""
    return summary.apply("{0.ratio:.2f} ({0.ratio_lower:.2f}, {0.ratio_upper:.2f})".format, axis=1)
