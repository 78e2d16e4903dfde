"""How much more memory this process can have."""

import math
import re
import resource
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
# The files of a control group's limit and use, and the part of that use which is mere cache, in versions 2 and 1.
_CGROUP_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_inactive_file"),
)


def spare_memory() -> float:
    """In bytes: the least that the machine, a container, a systemd unit or a ulimit allows. Only Linux tells."""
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
