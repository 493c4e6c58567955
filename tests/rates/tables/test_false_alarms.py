"""Each statistical refusal must fire in under 1 of 1,000 sound tables."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset._book.validation.projections import VIEWS
from riskset.rates.double_counting import combined, pasted_rows, repeats_people
from riskset.rates.tables.gaps import filled, refuse_unfinished
from riskset.rates.tables.grid import read_grid
from riskset.rates.tables.layouts import read_source
from riskset.rates.tables.quantities import find_quantities

pytestmark = pytest.mark.slow


@cache
def grids():
    """The public registry tables, by five years of age and in at most 12 periods."""
    tables = [view.table() for view in VIEWS.values() if view.age_width == 5]
    testis = rs.datasets.load("testis_dk").query("period >= 1985")
    tables.append(rs.rate_table(testis, ages=range(15, 70, 5)))
    sources = [read_source(table, "counts", None, None) for table in tables]
    return [read_grid(find_quantities(source, None, None, None)[0], [], []) for source in sources]


def is_refused(check, *arguments):
    try:
        check(*arguments)
    except rs.DataError:
        return True
    return False


def gaps_refused(rng, tables):
    refused = 0
    for j in range(tables):
        grid = grids()[j % len(grids())]
        lost = rng.random(len(grid.cells)) < rng.choice([0.02, 0.05, 0.1, 0.2])
        refused += is_refused(filled, grid.without(lost), None, None, False)
    return refused


def falls_refused(rng, tables):
    """Each table up to one of its periods, thinned as if from a smaller country."""
    refused = 0
    for j in range(tables):
        grid = grids()[j % len(grids())]
        last = grid.bands("period")[rng.integers(2, len(grid.bands("period")))]
        grid = grid.without(np.array([band > last for band in grid.cells["period"]]))
        cases = rng.binomial(grid.cells["value"].astype(int), rng.choice([1, 0.3, 0.1]))
        refused += is_refused(refuse_unfinished, grid.cells.assign(cases=cases), grid)
    return refused


def repeats_refused(rng, tables):
    """People of a public cohort in two arms, a row each or added up, with few or many events."""
    people, refused = rs.datasets.load("flchain").query("futime > 0"), np.zeros(2, dtype=int)
    band, days = (people["age"] // 5).to_numpy(), people["futime"].to_numpy(float)
    for _ in range(tables):
        rows = rng.choice(len(days), rng.choice([30, 300, 3000]), replace=False)
        cell, arm = pd.factorize(band[rows])[0], np.arange(len(rows)) % 2
        time = np.ceil(days[rows] / rng.choice([1, 365, 6000]))
        cases = rng.poisson(rng.choice([0.3, 5, 50]) * time / time.mean()).astype(float)
        if rng.random() < 0.5:
            part = combined(cell, arm)
            first = np.unique(part, return_index=True)[1]
            cell, arm = cell[first], arm[first]
            cases, time = np.bincount(part, cases), np.bincount(part, time)
        refused += [pasted_rows(cell, cases, time).any(), repeats_people(cell, arm, time, False)]
    return refused


def test_rows_lost_at_random():
    assert gaps_refused(np.random.default_rng(1), 1001) <= 1


def test_last_periods_that_are_whole():
    assert falls_refused(np.random.default_rng(2), 1001) <= 1


def test_rows_and_exposures_that_are_alike_by_chance():
    assert repeats_refused(np.random.default_rng(3), 2001).max() <= 2
