"""A standard's or a forecast's bands must be those of the fit, at both ends."""

import pandas as pd
import pytest

import riskset as rs

LUNG = rs.datasets.load("lung_dk").query("age >= 70 and 1968 <= period < 1993")
LABELS = {70: "70-74", 75: "75-79", 80: "80-84", 85: "85-89"}


@pytest.fixture(scope="module", params=[LUNG, LUNG.assign(age=LUNG["age"].map(LABELS))])
def fit(request):
    return rs.apc(request.param, effects="ap")


def future(age, period=1993):
    return pd.DataFrame({"age": age, "period": period, "years": 1e5})


@pytest.mark.parametrize("band", ["75+", "75-84", "75-76", "85-99"])
def test_a_band_that_only_starts_alike_is_refused(fit, band):
    with pytest.raises(rs.DataError, match="is not the fit's '[78]5-[78]9'"):
        fit.standardised({band: 1})
    with pytest.raises(rs.DataError, match="is not the fit's"):
        fit.project(future([band]))


def test_the_same_bands_may_be_spelled_otherwise(fit):
    by_start = fit.standardised({70: 2, 75: 1})
    pd.testing.assert_frame_equal(fit.standardised({"70 to 74": 2, "Y75-79": 1}), by_start)
    by_start = fit.project(future([70, 85]))
    pd.testing.assert_frame_equal(fit.project(future(["70-74", "85-89"], "1993-97")), by_start)


def test_periods_of_another_length_are_refused_until_added_up(fit):
    with pytest.raises(rs.DataError, match="periods are 5 long"):
        fit.project(future([70], "1993-2002"))
    yearly = future("70-74", range(1993, 1998))
    with pytest.raises(rs.DataError, match="rate_table.population=table, periods="):
        fit.project(yearly)
    ahead = fit.project(rs.rate_table(population=yearly, periods=[1993, 1998, 2003]))
    pd.testing.assert_frame_equal(ahead, fit.project(future([70]).assign(years=5e5)))
