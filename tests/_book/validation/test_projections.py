import numpy as np
import pytest

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset._book.validation import projections
from riskset._book.validation.projections import VIEWS


def test_the_interval_score_by_hand():
    scores = projections.interval_score(np.array([5, 1, 9]), np.full(3, 3), np.full(3, 8))
    assert scores == pytest.approx([5, 5 + 40 * 2, 5 + 40 * 1])


def test_no_data_set_is_in_both_halves():
    placed = {(view.dataset, view.half) for view in VIEWS.values()}
    assert len(placed) == len(dict(placed))


def test_five_year_bands_keep_every_death_of_their_years():
    banded, single = VIEWS["Deaths, both sexes, five-yearly"].table(), rs.datasets.load("deaths_dk")
    assert banded["period"].unique().tolist() == list(range(1978, 2013, 5))
    assert banded["cases"].sum() == single.query("period >= 1978")["cases"].sum()


def test_stored_scores_are_those_of_the_code_within_the_noise_of_its_draws():
    name = "Testis cancer, five-yearly"
    stored = read_results("projections")["origins"].query("view == @name")
    fresh, stored = (projections.by_view(t)["log_score"] for t in (projections.roll(name), stored))
    np.testing.assert_allclose(fresh, stored, rtol=0.05)
