"""Old addresses of the modules that released notebooks import from inside the package."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Each old module, and the modules that now hold its names. One that still exists, and has lost
# only some of them, calls `forward_old_names`.
MOVED = {
    "riskset.core.mcmc": ["riskset.mcmc.sampling"],
    "riskset.reproduce.downloads": ["riskset.publish.downloads"],  # named in _config.yml
    "riskset.reproduce.pages": ["riskset.publish.pages"],
    "riskset.reproduce.scorecard": ["riskset.reproduce.scorecard_page"],
    "riskset.reproduce.scores": [],
    "riskset.reproduce.scores.epic": ["riskset.studies.epic.scorecard"],
    "riskset.studies.epic": ["riskset.studies.epic.stand_in"],
    "riskset.studies.epic_analysis": ["riskset.studies.epic.analysis"],
    "riskset.studies.light_chains": ["riskset.studies.ours.light_chains"],
    "riskset.studies.moba.analysis": ["riskset.studies.ours.ods_light_chains"],
    "riskset.studies.moba.sample": ["riskset.studies.moba.stand_in"],
    "riskset.studies.transplant": [
        "riskset.studies.transplant.stand_in",
        "riskset.studies.transplant.analysis",
    ],
    "riskset.studies.tromso.cohort": ["riskset.studies.tromso.stand_in"],
    "riskset.studies.tromso.incidence": ["riskset.studies.tromso.analysis.incidence"],
    "riskset.studies.tromso.seasons": ["riskset.studies.tromso.analysis.seasons"],
    "riskset.studies.tromso.survival": ["riskset.studies.tromso.analysis.survival"],
    "riskset.studies.weighting": ["riskset.studies.ours.weighting"],
    "riskset.studies.yiu_simulation": ["riskset.studies.epic.simulation"],
}


class _Forwarder(MetaPathFinder, Loader):
    """Makes an old module when it is imported, so that nothing is loaded before it is needed."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(old.startswith(f"{name}.") for old in MOVED))

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_names_of(module.__name__))


def forward_old_imports() -> None:
    """Let the old addresses be imported."""
    sys.meta_path.append(_Forwarder())


def forward_old_names(module: str) -> None:
    """Let a module that still exists give the names that have left it, when they are asked for."""
    own = vars(sys.modules[module])

    def look_up(name: str) -> Any:
        # Python asks for a submodule as an attribute first, and imports it only if that fails.
        ours = name.startswith("_") or ("__path__" in own and find_spec(f"{module}.{name}"))
        if ours or name not in (names := _names_of(module)):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return names[name]

    own["__getattr__"] = look_up


def _names_of(old: str) -> dict[str, Any]:
    homes = [vars(importlib.import_module(home)) for home in MOVED[old]]
    return {name: home[name] for home in homes for name in home if not name.startswith("_")}
