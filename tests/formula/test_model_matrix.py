"""Each quick way to a model matrix gives what formulaic gives."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from support import load

from riskset.data.table import Table
from riskset.formula.covariates import read_predictors
from riskset.formula.model_matrix import MainEffects
from riskset.formula.parsing import parse_survival


@pytest.mark.parametrize(
    "terms",
    [
        "x",
        "group + x + C(centre) + strata(z)",
        "log(w) + I(x > 0) + flag + C(flag2) + `a dose`",
        "C(half) + ordered + C(`a dose`) + C(day) + binned",
        "C(group, levels=['c', 'unused', 'a', 'b']) + offset(w)",
        "binned + scale(z) + quantile_groups(w, 3)",
    ],
)
def test_the_same_columns_and_names(terms, monkeypatch):
    data = load().assign(
        flag=lambda d: d["z"] == 1,
        flag2=lambda d: d["x"] > 1,
        half=lambda d: d["centre"] / 2,
        ordered=lambda d: pd.Categorical(d["group"], ["c", "none", "b", "a"], ordered=True),
        day=lambda d: pd.Timestamp("2020-01-01") + pd.to_timedelta(d["z"], "D"),
        binned=lambda d: pd.cut(d["x"], 3),
        **{"a dose": lambda d: d["id"] % 3},
    )
    right = parse_survival(f"Surv(time, event) ~ {terms}").right
    quick = read_predictors(right, Table.of(data, right.columns))
    assert isinstance(quick.coding._layout.spec, MainEffects)
    monkeypatch.setattr(MainEffects, "of", lambda *_: None)
    plain = read_predictors(right, Table.of(data, right.columns))
    np.testing.assert_allclose(quick.x, plain.x, rtol=1e-15)
    assert (quick.coding.names, quick.coding.groups) == (plain.coding.names, plain.coding.groups)


@pytest.mark.parametrize(
    "terms",
    ["x * group", "C(group, contr.sum)", "ns(x, df=3)"],
)
def test_formulaic_codes_the_rest(terms):
    right = parse_survival(f"Surv(time, event) ~ {terms}").right
    coding = read_predictors(right, Table.of(load(), right.columns)).coding
    assert not isinstance(coding._layout.spec, MainEffects)


@pytest.mark.parametrize("terms", ["x:group", "group + group:x", "group * C(centre) * x"])
def test_ready_made_indicators_are_crossed_as_formulaics_own_are(terms):
    data, right = load(), parse_survival(f"Surv(time, event) ~ {terms}").right
    ours = read_predictors(right, Table.of(data, right.columns))
    theirs = formulaic.model_matrix(terms, data).drop(columns="Intercept")
    pd.testing.assert_frame_equal(pd.DataFrame(ours.x, columns=ours.coding.names), 1.0 * theirs)
    hidden = read_predictors(right, Table.of(data.replace({"group": {"a": "__a"}}), right.columns))
    np.testing.assert_array_equal(hidden.x, ours.x)
