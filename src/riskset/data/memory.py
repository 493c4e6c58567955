"""Refusing a model that cannot fit in memory, before anything is allocated.

An estimator works out its peak from the shape of the problem. The limit is the least of the
machine's free memory, ``ulimit``, the process's control groups and a Slurm job's, less its use.
"""

import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from riskset.data.errors import DataError

_NEGLIGIBLE = 10**7  # bytes; looking up the limits would slow the small fits of a simulation
_ROOT = Path("/")


class Room(NamedTuple):
    """The bytes that one limit leaves to this process, and its name unless it is the machine's."""

    free: float
    limit: str


# What each version of Linux's control groups calls the limit, the use and the file cache.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_{}_file"
_VERSION_2 = "memory.max", "memory.current", "{}_file"


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Raise unless this many more floating-point numbers fit in what the process may use."""
    needed = 8 * float(numbers)
    if needed < _NEGLIGIBLE:
        return
    room = least_room()
    if needed > room.free:
        under = f" within {room.limit}" if room.limit else ""
        raise DataError(
            f"{what} would need about {_size(needed)}. The limit is this machine's memory, of "
            f"which {_size(max(room.free, 0))} is free{under}. {remedy}"
        )


def least_room() -> Room:
    """The tightest of the limits on this process."""
    return min([_machine(), *_resource_limits(), *_control_groups(), *_slurm_job()])


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def _machine() -> Room:
    memory = psutil.virtual_memory()
    free = memory.available
    if psutil.MACOS:  # it compresses other programs' memory on demand, and reports little as free
        free = memory.total - psutil.Process().memory_info().rss
    return Room(free, "")


def _resource_limits() -> Iterator[Room]:
    """The shell's ``ulimit``. Windows has none, and macOS does not enforce these two."""
    if sys.platform != "win32" and sys.platform != "darwin":
        import resource

        for kind, use, flag in [
            (resource.RLIMIT_AS, "vms", "-v"),
            (resource.RLIMIT_DATA, "data", "-d"),
        ]:
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                used = getattr(psutil.Process().memory_info(), use, 0)
                yield Room(limit - used, f"the {_size(limit)} set by `ulimit {flag}`")


def _control_groups() -> Iterator[Room]:
    """The limits of a container, a service or a cluster's job. The file cache gives way."""
    for folder, (*files, cached) in _group_folders(_ROOT):
        limit, used = (_text(folder / name).strip() for name in files)
        if not limit.isdecimal():  # absent, or "max"
            continue
        stat = dict(line.partition(" ")[::2] for line in _text(folder / "memory.stat").splitlines())
        spare = sum(int(stat.get(cached.format(kind), 0)) for kind in ("active", "inactive"))
        held = max(int(used or 0) - spare, 0)
        name = f"the {_size(int(limit))} given to this container or job"
        yield Room(int(limit) - held, name)


@cache  # finding them takes as long as reading every limit
def _group_folders(root: Path) -> list[tuple[Path, tuple[str, str, str]]]:
    """The folder of this process's group, and of each group above it, whose limits bind too."""
    groups, folders = {}, []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups.update(dict.fromkeys(controllers.split(","), PurePosixPath(path)))
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        if system.startswith("cgroup2 "):
            group, files = groups.get(""), _VERSION_2
        elif system.startswith("cgroup ") and "memory" in system.split()[-1].split(","):
            group, files = groups.get("memory"), _VERSION_1
        else:
            continue
        top, place = mount.split()[3:5]
        # A container mounts only its own branch of the tree.
        below = PurePosixPath()
        if group is not None and group.is_relative_to(top):
            below = group.relative_to(top)
        folders += [(root / place.lstrip("/") / part, files) for part in (below, *below.parents)]
    return folders


def _slurm_job() -> Iterator[Room]:
    """Some clusters enforce a job's limit by watching it, and not by a control group."""

    def setting(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    cores = setting("CPUS_ON_NODE") or setting("CPUS_PER_TASK") or 1
    if limit := 2**20 * (setting("MEM_PER_NODE") or setting("MEM_PER_CPU") * cores):
        used = psutil.Process().memory_info().rss
        yield Room(limit - used, f"the {_size(limit)} given to this Slurm job")


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
