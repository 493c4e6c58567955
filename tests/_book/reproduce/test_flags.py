import pytest
from typer.testing import CliRunner

from riskset import cli


def reading(monkeypatch, flags):
    given = {}
    monkeypatch.setattr(cli, "report_on", lambda *_, min_count, **rest: given.update(rest))
    done = CliRunner().invoke(cli.app, ["reproduce", "moba", "--data", "x.csv", *flags.split()])
    return done.stderr if done.exit_code else given


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--header-row 0 --no-quotes --fill", {"header_row": 0, "quotes": False, "fill": True}),
        ("--skip-rows 2 --skip-rows 9", {"skip_rows": [2, 9]}),
        ("--missing a=9 --missing b= --missing a=8", {"missing": {"a": ["9", "8"], "b": []}}),
        ("--latest-year 2005", {"latest_year": 2005}),
        ("--latest-year born=2005", {"latest_year": {"born": 2005}}),
    ],
)
def test_only_the_flags_given_become_arguments_for_reading(monkeypatch, flags, arguments):
    assert reading(monkeypatch, flags) == arguments


@pytest.mark.parametrize("flags", ["--missing 999", "--latest-year born=x", "--latest-year x"])
def test_a_malformed_flag_is_shown_its_form(monkeypatch, flags):
    assert f"{flags.split()[0]} takes" in reading(monkeypatch, flags)
