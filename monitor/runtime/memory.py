"""Checks that this process can have the memory that new settings need."""

import math
import re
import resource
from contextlib import suppress
from pathlib import Path

from monitor.core.errors import ConfigError
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.plan import Plan

_ROOM_TO_GROW = 1.5  # tables grow by copying, and are given some spare rows
_CGROUPS = Path("/sys/fs/cgroup")
# The files of a control group's limit and use, and the part of that use which is mere cache, in versions 2 and 1.
_CGROUP_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_inactive_file"),
)


def check_memory(engines: list[Engine], plan: Plan) -> None:
    """Raises ConfigError if these engines' symbols would not fit a second time, under a new plan."""
    if not (names := [name for engine in engines for name in (*engine.symbols, *engine.warmed)]):
        return
    sizes = [group.bytes_per_symbol for group in Engine(plan, charts=ChartSettings()).groups]
    need, spare = _ROOM_TO_GROW * sum(sizes[plan.group_of(name)] for name in names) / 1e6, spare_memory() / 1e6
    if need > spare:
        raise ConfigError(f"{len(names):,} symbols would need {need:,.0f} MB of memory, and {spare:,.0f} MB is free")


def spare_memory() -> float:
    """Gives the fewest bytes that the machine, a container, a systemd unit or a ulimit allows. Only Linux tells."""
    spare = [math.inf]
    with suppress(OSError):
        spare.append(1024 * _figure(Path("/proc/meminfo"), "MemAvailable:"))
        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            spare.append(limit - 1024 * _figure(Path("/proc/self/status"), "VmSize:"))
        own = _CGROUPS / Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip()
        for folder in (each for each in (own, *own.parents) if each.is_relative_to(_CGROUPS)):
            for most, used, cache in _CGROUP_FILES:
                with suppress(OSError, ValueError):  # there is no such file, or no limit
                    free = int((folder / most).read_text()) - int((folder / used).read_text())
                    spare.append(free + _figure((folder / most).with_name("memory.stat"), cache))
    return min(spare)


def _figure(path: Path, name: str) -> int:
    if not (found := re.search(rf"^{name}\s+(\d+)", path.read_text(), re.M)):
        raise OSError(f"{path} has no {name}")
    return int(found[1])
