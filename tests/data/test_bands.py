from math import inf

import pytest

from riskset.data.bands import Band, overlapping, read_bands, side_by_side


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        (["< 1 year", "1-4 years", "5 to 9", "10 – 14", "15 plus"], [-inf, 1, 5, 10, 15, inf]),
        (["0", "1-4", "5+"], [0, 1, 5, inf]),
        (["0-1", "1-4", "5-9", "10-14"], [0, 1, 5, 10, 15]),
        (["40-45", "45-50", "50-55"], [40, 45, 50, 55]),
        (["40-", "45-", "50-"], [40, 45, 50, inf]),
        (["40-44.9", "45-49.9"], [40, 45, 50]),
        (["Under 40", "[40, 45)", "(45,50]", "50 years and over"], [-inf, 40, 45, 50, inf]),
        (["75-79", "80-84", ">84"], [75, 80, 85, inf]),
        (["75-79", "80-84", ">85"], [75, 80, 85, inf]),
        (["Age 0_4", "aged 5-9 years", "10+ years"], [0, 5, 10, inf]),
        (["1995-99", "2000/04", "2005-2009"], [1995, 2000, 2005, 2010]),
        (["1999/00", "2000/01", "2001/02"], [1999, 2000, 2001, 2002]),
        (["1958", "1959+", "1960"], [1958, 1959, 1960, 1961]),
        (["Y_LT1", "Y1-4", "Y5", "Y6T9", "Y_GE10"], [-inf, 1, 5, 6, 10, inf]),
        (["Less than 5 years", "From 5 to 9 years", "10 years or over"], [-inf, 5, 10, inf]),
        (["[75-79]", "[80-84]", "[85+]"], [75, 80, 85, inf]),
        (["X75.79", "X80.84", "X85."], [75, 80, 85, inf]),
        (["2019", "2020*", "2021 (provisional)", "2022p"], [2019, 2020, 2021, 2022, 2023]),
        ([0, 1, 5, 10], [0, 1, 5, 10, 15]),
        (["6-11 months", "12-23 months", "2-4 years"], [0.5, 1, 2, 5]),
    ],
)
def test_labels_that_follow_on(labels, edges):
    assert list(read_bands(labels).values()) == list(map(Band, edges, edges[1:]))


def test_words_are_not_bands():
    assert (
        read_bands(["Total", "Not Stated", "Age-standardized", "98-02", "Oct-14", True, None]) == {}
    )


@pytest.mark.parametrize(
    ("kept", "others"),
    [
        (["<5", "5-9", "10-14", "15+"], ["<1", "1-4", "5-14", "10+", "<20", "0-6 days"]),
        (["<1 year", "1-4", "5-9"], ["Early Neonatal", "Late Neonatal", "Post Neonatal"]),
        (["<28 days", "1-5 months", "6-11 months", "1-4"], []),
        (["0", "1", "2", "3", "4", "5", "6+"], ["0-4", "5+"]),
    ],
)
def test_choosing_among_overlapping_bands(kept, others):
    bands = read_bands(kept + others)
    assert (overlapping(bands.values()) is None) == (not others)
    assert side_by_side(bands.values()) == [bands[label] for label in kept]
