"""How many processors this process may keep busy."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


def available() -> int:
    """Count those that the process may run on, within any container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(allowed, quota())), 1)


@cache
def quota(mount: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """Give the least quota, in processors, of this process's Linux control group and those above it; or inf."""
    groups = [Path()]
    with suppress(OSError, ValueError):
        for line in Path(membership).read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups += [own, *own.parents]
    found = [math.inf]
    for group in groups:
        # No quota is written "max" in version 2 of control groups, and -1 in version 1.
        with suppress(OSError, ValueError):
            allowed, period = Path(mount, group, "cpu.max").read_text().split()
            found.append(int(allowed) / int(period))
        with suppress(OSError, ValueError):
            allowed, period = (
                Path(mount, "cpu", group, f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period")
            )
            found.append(int(allowed) / int(period))
    return min(share for share in found if share > 0)
