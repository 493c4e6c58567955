"""Seeded properties that every estimator shares. Those of cox and case_cohort are in tests/data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import load

import riskset as rs

TERMS = "x + group"
GENERALISED = {"subcohort": "sub", "method": "kang-cai", "sampled_cases": "z"}


def ods(data, unit, **arguments):
    data = data.assign(extra=(data["event"] == 1) & (data["sub"] == 0) & (data["time"] <= 4 * unit))
    rows = data[data["extra"] | (data["sub"] == 1)]
    design = {"supplemental": "extra", "sampled_from": [(0, 4 * unit)]}
    return rs.ods(f"Surv(time, event) ~ {TERMS}", rows, **design, **arguments)


def augmented(data, _):
    measured = np.array(data["sub"]) + np.array(data["event"]) > 0
    x = np.where(measured, np.array(data["x"]), np.nan)
    study = data.with_columns(x=x) if isinstance(data, pl.DataFrame) else data.assign(x=x)
    design = rs.design.case_cohort("sub")
    return rs.augmented_cox(f"Surv(entry, time, event) ~ {TERMS}", study, design=design)


FITS = {
    "augmented": augmented,
    "weibull": lambda d, _: rs.weibull(f"Surv(time, event) ~ {TERMS}", d),
    "piecewise": lambda d, _: rs.piecewise_cox(
        f"Surv(entry, time, event) ~ {TERMS}", d, intervals=8
    ),
    "fine-gray": lambda d, _: rs.fine_gray(f"Surv(time, cause) ~ {TERMS}", d),
    "fine-gray sample": lambda d, _: rs.fine_gray(
        f"Surv(time, cause) ~ {TERMS}", d, subcohort="sub"
    ),
    "two-phase": lambda d, _: rs.cox(
        f"Surv(time, event) ~ {TERMS}", d, design=rs.design.two_phase("sub", strata="z")
    ),
    "matched": lambda d, _: rs.conditional_logistic(f"event ~ {TERMS} + strata(family)", d),
    "kang-cai": lambda d, _: rs.case_cohort(f"Surv(time, event) ~ {TERMS}", d, **GENERALISED),
    "calibrated": lambda d, _: rs.case_cohort(
        f"Surv(time, event) ~ {TERMS}", d, subcohort="sub", method="chen-lo", calibrate="x + time"
    ),
    "emsele": ods,
    "ods weighted": lambda d, unit: ods(d, unit, method="weighted"),
    "ods bootstrap": lambda d, unit: ods(d, unit, variance="bootstrap", replicates=20, seed=1),
}
every_fit = pytest.mark.parametrize("name", FITS)
changes = given(
    seed=st.integers(0, 2**31),
    shift=st.sampled_from([1e6, -3.0]),
    scale=st.sampled_from([1e-6, 1e6]),
    unit=st.sampled_from([1 / 365.25, 86400.0]),
)


def cohort():
    data = load()
    return data.assign(cause=np.where(data["event"] == 1, 1, 2 * (data["id"] % 3 == 0)))


def changed(seed, shift, scale, unit):
    data = cohort().sample(frac=1, random_state=seed).set_index(np.arange(400) % 3)
    data[["entry", "time"]] *= unit
    return data.assign(x=(data["x"] + shift) * scale)


@every_fit
@settings(max_examples=3)
@changes
def test_row_order_index_origin_and_units(name, seed, shift, scale, unit):
    before = FITS[name](cohort(), 1).summary()[["estimate", "se"]]
    after = FITS[name](changed(seed, shift, scale, unit), unit).summary()[["estimate", "se"]]
    np.testing.assert_allclose(after.mul([scale, 1, 1], axis=0), before, rtol=1e-5)


@settings(max_examples=5)
@changes
def test_curves_and_risks(seed, shift, scale, unit):
    def outputs(data, x, time):
        fits = [
            rs.case_cohort(f"Surv(entry, time, cause == {k}) ~ x", data, subcohort="sub")
            for k in (1, 2)
        ]
        curves = rs.kaplan_meier("Surv(time, event) ~ group", data)
        tables = [curves.at(time), curves.band(), rs.cumulative_incidence(fits, {"x": x}, time)]
        return pd.concat(tables)[["lower", "upper"]]

    after = outputs(changed(seed, shift, scale, unit), (1 + shift) * scale, 5 * unit)
    np.testing.assert_allclose(after, outputs(cohort(), 1, 5), rtol=1e-6, atol=1e-12)


@settings(max_examples=3)
@given(seed=st.integers(0, 2**31), origin=st.integers(-1000, 1000), unit=st.sampled_from([12, 0.1]))
def test_a_table_of_rates(seed, origin, unit):
    age, period = np.indices((6, 5)).reshape(2, -1)
    cases = np.random.default_rng(seed).poisson(np.exp(2 + age / 3))
    table = pd.DataFrame({"age": age, "period": period, "cases": cases, "years": 100.0})
    moved = table.assign(age=age * unit, period=(period + origin) * unit).sample(
        frac=1, random_state=seed
    )
    pd.testing.assert_frame_equal(
        rs.apc(moved).fitted().sort_index(), rs.apc(table).fitted(), atol=1e-3
    )


@every_fit
def test_missing_values_unused_levels_and_an_untouched_table(name):
    data = cohort().astype({"group": pd.CategoricalDtype(["none", "a", "b", "c"])})
    lost = data.index[(data["sub"] == 1) & (data["cause"] == 0)][0]
    data.loc[lost, "group"] = np.nan
    copy = data.copy()
    with pytest.warns(rs.DataWarning, match="1 row.*1 in 'group'") as caught:
        fit = FITS[name](data, 1)
    assert str(caught[0].message).startswith("Dropped 1 row")
    twin = cohort().drop(lost)
    if name in ("fine-gray sample", "calibrated"):  # the person stays in the cohort, unmeasured
        twin = cohort().assign(sub=lambda d: d["sub"].mask(d.index == lost, 0))
    if name not in ("kang-cai", "two-phase", "augmented", "ods weighted"):  # which have no twin
        expected = FITS[name](twin, 1).summary()
        pd.testing.assert_frame_equal(
            fit.summary(), expected, rtol=1e-3, atol=1e-3 * (len(twin) > 399)
        )
    pd.testing.assert_frame_equal(data, copy)


@pytest.mark.parametrize("name", [name for name in FITS if not name.startswith(("ods", "emsele"))])
def test_polars(name):
    polars = FITS[name](pl.DataFrame(cohort().to_dict("list")), 1)
    pd.testing.assert_frame_equal(polars.summary(), FITS[name](cohort(), 1).summary())
