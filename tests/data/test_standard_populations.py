import numpy as np
import pandas as pd
import pytest

import riskset as rs

standard = rs.datasets.standard_population


@pytest.mark.parametrize(
    ("name", "total", "top"),
    [
        ("segi", 100_000, "85+"),
        ("who", 100_035, "100+"),
        ("europe1976", 100_000, "85+"),
        ("europe2013", 100_000, "95+"),
        ("us2000", 1_000_000, "85+"),
    ],
)
def test_each_adds_up_to_its_published_total(name, total, top):
    assert (standard(name).sum(), standard(name).index[-1]) == (total, top)
    assert standard(name, standard(name).index).tolist() == standard(name).tolist()


def test_the_us_million_is_the_projected_population_rescaled():
    thousands = np.array([18987, 19920, 20057, 19820, 18257, 17722, 19511, 22180, 22479])
    older = np.array([19806, 17224, 13307, 10654, 9410, 8726, 7415, 4900, 4259])
    people = np.append(thousands, older)  # NCHS's figures, as the package tidyepi has them
    np.testing.assert_allclose(standard("us2000"), 1e6 * people / people.sum(), atol=5)


@pytest.mark.parametrize(
    ("name", "ages", "people"),
    [
        ("europe2013", ["<1", "1-4", "5-14"], [1000, 4000, 11000]),
        ("europe2013", ["80-84", "85+"], [2500, 2500]),
        ("europe2013", ["80-84", "85-89"], [2500, 1500]),
        ("europe2013", ["75-80", "80-85"], [4000, 2500]),
        ("who", ["95 plus", "90 to 94"], [150, 45]),
        ("segi", [48, 49, 50], [1200, 1200, 1000]),
        ("segi", [65, 75, 85], [5000, 1500, 500]),
        ("segi", pd.interval_range(40, 60, freq=10, closed="left"), [12000, 9000]),
    ],
)
def test_regrouping(name, ages, people):
    assert standard(name, ages).tolist() == pytest.approx(people)


@pytest.mark.parametrize(
    ("name", "ages", "message"),
    [
        ("Segi", None, "Did you mean 'segi'"),
        ("segi", ["80-84", "85-89", "90+"], r"ends in one band, 85\+.*range\(80, 86, 5\)"),
        ("segi", ["40-44", "50-54"], "gap"),
        ("segi", [42.5, 47.5], "midpoints"),
        ("segi", ["40-44", "Total"], "'Total'"),
    ],
)
def test_bands_that_no_standard_fits(name, ages, message):
    with pytest.raises(rs.DataError, match=message):
        standard(name, ages)


def test_an_old_last_band_given_as_a_number_is_in_doubt():
    with pytest.raises(rs.DataError, match=r'Label it "85-89" or "85\+"'):
        standard("who", [80, 85])
    assert standard("who", [80, "85-89"]).tolist() == [910, 440]
    assert standard("who", [80, "85+"]).tolist() == [910, 635]


def test_a_fit_takes_a_standard_by_name():
    fit = rs.apc(rs.datasets.load("lung_be").query("age >= 60"), effects="ap")
    by_hand = fit.standardised({60: 4000, 65: 3000, 70: 2000, 75: 1000})
    pd.testing.assert_frame_equal(fit.standardised("segi"), by_hand)
