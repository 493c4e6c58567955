"""Standard populations, and their weights for other bands of age.

The copies from which the figures were taken, and against which they were checked, are credited in
``data/registries/NOTICE.md``.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import pandas as pd

from riskset.data.bands import Band, read_bands
from riskset.data.errors import DataError, check_choice, listing

OLD = 85  # from here on, a last band is as likely to be open as not
_OLDEST = 130

# Five-year bands from birth. The last is open.
# fmt: off
_SIZES = {
    "segi": [12000, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000, 6000, 5000, 4000, 4000, 3000,
             2000, 1000, 500, 500],
    "who": [8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960,
            2210, 1520, 910, 440, 150, 40, 5],
    "europe1976": [8000, 7000, 7000, 7000, 7000, 7000, 7000, 7000, 7000, 7000, 7000, 6000, 5000,
                   4000, 3000, 2000, 1000, 1000],
    "europe2013": [5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000,
                   5500, 5000, 4000, 2500, 1500, 800, 200],
    "us2000": [69135, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454,
               38793, 34264, 31773, 26999, 17842, 15508],
}
# fmt: on


def standard_population(name: str, ages: Iterable[Any] | None = None) -> pd.Series:
    """A standard population, for age-standardised rates.

    Parameters
    ----------
    name
        ``"segi"``
            Segi's world standard, to 85+.
        ``"who"``
            The WHO's world standard for 2000–2025, to 100+. As published, it adds up to 100,035.
        ``"europe1976"``, ``"europe2013"``
            The European standard of 1976, to 85+, and Eurostat's revision, to 95+.
        ``"us2000"``
            The United States' standard million of 2000, to 85+.
    ages
        Bands to regroup it to, such as a table's column of ages. Ages outside them are left out,
        which gives a truncated rate. A five-year band is shared evenly among its years, but the
        open band at the top cannot be shared. Numbers are the starts of bands, of which the last is
        as wide as the one before. If it is open, label it so, as in ``"75+"``.

    Returns
    -------
    pandas.Series
        The number of people in each band. The package's ``data/registries/NOTICE.md`` credits the
        sources.

    Examples
    --------
    >>> import riskset as rs
    >>> rs.datasets.standard_population("segi", ["<15", "15-64", "65+"]).tolist()
    [31000.0, 62000.0, 7000.0]
    """
    check_choice("The standard", name, _SIZES)
    edges = [*range(0, 5 * len(_SIZES[name]), 5), math.inf]
    sizes = {Band(*ends): n for ends, n in zip(pairwise(edges), _SIZES[name], strict=True)}
    if ages is None:
        people = {band.label(): float(size) for band, size in sizes.items()}
    else:
        bands = _read_ages(list(dict.fromkeys(ages)), top=edges[-2])
        _check_top(bands, name, top=edges[-2])
        people = {label: _people_in(band, sizes) for label, band in bands.items()}
    return pd.Series(people, name=name).rename_axis("age")


def _read_ages(labels: list[Any], top: float) -> dict[Any, Band]:
    """Each label's band, in order of age."""
    found = read_bands(labels)
    if not found or len(found) < len(labels):
        unread = listing(label for label in labels if label not in found) or "nothing"
        raise DataError(f'ages must be bands such as "40-44" or "85+", and it has {unread}.')
    ordered = sorted(found, key=found.__getitem__)
    bands = {label: Band(max(found[label].start, 0), found[label].end) for label in ordered}
    for young, old in pairwise(ordered):
        if not math.isclose(bands[young].end, bands[old].start, abs_tol=1e-4):
            raise DataError(
                f"The age bands {young!r} and {old!r} overlap or have a gap between them, so no "
                "standard population fits them. Use a run of bands with none skipped."
            )
    last = bands[ordered[-1]]
    if last.start > _OLDEST or any(band.start > 1 and band.start % 1 for band in bands.values()):
        raise DataError(
            "A standard population needs the whole year of age at which each band starts, and the "
            f"ages are {listing(ordered)}. Give the starts, and not midpoints or other units."
        )
    if pd.api.types.is_number(ordered[-1]) and last.width > 1:
        if last.start == top:
            bands[ordered[-1]] = Band(top, math.inf)
        elif OLD <= last.start < top:
            raise DataError(
                f"The last age band may be {last.label()} or have everyone older too, and the "
                f'two have other weights. Label it "{last.label()}" or "{last.start:g}+".'
            )
    return bands


def _check_top(bands: dict[Any, Band], name: str, top: float) -> None:
    if splitting := [label for label, band in bands.items() if top < band.end < math.inf]:
        raise DataError(
            f"The standard {name!r} ends in one band, {top:g}+, and does not say how much of it is "
            f"aged {listing(splitting)}. Join the oldest bands with rs.rate_table(table, "
            f"ages=[*range({_first_edge(bands)}, {top + 1:g}, 5), np.inf]), or keep to the ages "
            f"below {top:g}."
        )


def _first_edge(bands: dict[Any, Band]) -> int:
    return 5 * math.ceil(min(bands.values()).start / 5)


def _people_in(band: Band, sizes: dict[Band, int]) -> float:
    people = 0.0
    for own, size in sizes.items():
        if band.holds(own):
            people += size
        elif band.meets(own):
            people += size * (min(band.end, own.end) - max(band.start, own.start)) / own.width
    return people
