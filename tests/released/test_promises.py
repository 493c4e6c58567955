"""What each release promised still holds: its names, flags and stored formats.

Each folder here is a release, as ``surface.py`` recorded it. Never edit one. A release that brought
in a stored format also has a sample of it.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from released import surface
from support import TOP

from riskset._book.reproduce.stored import read_results
from riskset.simulation.checkpoints import Checkpoint
from riskset.simulation.replicates import run_replicates, stream

# Defaults that were wrong, each with the argument that gives the former result.
CHANGED_DEFAULTS = {"PiecewiseCoxResult.survival": {"average": "average=True"}}


def releases_with(part):
    found = sorted(path.parent for path in Path(__file__).parent.glob(f"*/{part}"))
    assert found
    return pytest.mark.parametrize("release", found, ids=lambda path: path.name)


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text(encoding="utf-8"))


def broken_calls(before, now):
    """The arguments whose change would break a call that used to work."""
    place = {name: (i, kind, default) for i, (name, kind, default) in enumerate(now)}
    broken = []
    for i, (name, kind, default) in enumerate(before):
        position, new_kind, new_default = place.get(name, (None, None, None))
        moved = kind != "KEYWORD_ONLY" and (position, new_kind) != (i, kind)
        if name not in place or moved or (default is not None and new_default != default):
            broken.append(name)
    old = {name for name, *_ in before}
    required = [name for name, kind, default in now if default is None and "VAR" not in kind]
    return broken + [name for name in required if name not in old]


@releases_with("public_names.json")
def test_the_comparison_notices_a_break(release):
    before = recorded(release, "public_names")["cox"]
    assert broken_calls(before, before) == []
    assert broken_calls(before, before[:-1]) == [before[-1][0]]
    assert broken_calls(before, [before[1], before[0], *before[2:]]) == ["formula", "data"]
    assert broken_calls(before, [*before, ["new", "KEYWORD_ONLY", None]]) == ["new"]


@releases_with("public_names.json")
def test_public_names_and_their_arguments(release):
    now = surface.public_names()
    for name, before in recorded(release, "public_names").items():
        assert name in now
        broken = [] if before is None else broken_calls(before, now[name])
        assert set(broken) <= CHANGED_DEFAULTS.get(name, {}).keys(), name


def test_the_changelog_has_the_upgrade_step_of_each_changed_default():
    changelog = (TOP / "CHANGELOG.md").read_text(encoding="utf-8")
    for steps in CHANGED_DEFAULTS.values():
        assert all(f"`{step}`" in changelog for step in steps.values())


@releases_with("flags.json")
def test_commands_and_flags(release):
    now = surface.flags()
    for command, before in recorded(release, "flags").items():
        assert set(before) <= set(now[command])


@releases_with("results")
def test_its_results_open_whole(release):
    (folder,) = (release / "results").iterdir()
    results = read_results(folder.name, folder.parent)
    assert results.count("replicates") == 2
    assert {f"{name}.csv" for name in results.run["tables"]} == {
        path.name for path in folder.glob("*.csv")
    }
    for name in results.run["tables"]:
        pd.testing.assert_frame_equal(results[name], pd.read_csv(folder / f"{name}.csv"))


@releases_with("checkpoints")
def test_its_checkpoints_resume(release, tmp_path):
    shutil.copytree(release / "checkpoints", tmp_path, dirs_exist_ok=True)
    checkpoint = Checkpoint(tmp_path, {"analysis": "toy", "seed": 1})
    done = run_replicates(
        lambda rng: [{"draw": rng.random(), "label": "new"}],
        4,
        seed=1,
        name="toy",
        workers=1,
        checkpoint=checkpoint,
    )
    assert done.table["label"].tolist() == ["é", "é", "é", "new"]
    assert done.table["draw"].tolist() == [stream(1, "toy", i).random() for i in range(4)]
