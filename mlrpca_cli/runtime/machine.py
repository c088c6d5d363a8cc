"""The CPU cores and memory available to a job, within any container's limits."""

import math
import os
import sys
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    """Return the number of usable CPU cores, given CPU affinity and cgroup quotas."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [count or 1]
    for group in _groups("cpu"):
        quota = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def available_memory() -> int:
    """Return the available memory in bytes, given cgroup limits."""
    limits = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        # Beyond `memory.high` a process is not killed, but is slowed to a crawl.
        files = "memory.max", "memory.high", "memory.limit_in_bytes"
        for limit in (number for file in files for number in _numbers(group / file)):
            # The group's page cache gives way when asked, so only its other memory is taken.
            words = _words(group / "memory.stat")
            stat = dict(zip(words[::2], words[1::2], strict=False))
            limits.append(limit - int(stat.get("anon", stat.get("total_rss", 0))))
    return min(limits)


def resources(threads: int | None, memory: int | None) -> tuple[int, int]:
    """The threads and bytes that a job may use: those given, or a safe share of the machine."""
    return threads or cores(), memory or max(1, int(0.7 * available_memory()))


def peak_memory() -> int:
    """The most resident memory this process has had, in bytes."""
    status = _words(Path("/proc/self/status"))
    if "VmHWM:" in status:  # unlike ru_maxrss, it does not start from the parent's size
        return int(status[status.index("VmHWM:") + 1]) * 1024
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def size_text(size: float) -> str:
    """Format a number of bytes in GiB or MiB, such as "1.5G" or "300M"."""
    return f"{size / (1 << 30):.1f}G" if size >= 1 << 30 else f"{math.ceil(size / (1 << 20))}M"


def _groups(controller: str) -> list[Path]:
    """The control groups that may limit this process, in either version's layout."""
    groups = []
    for line in _words(_MEMBERSHIP):
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            groups += [_CGROUPS / controllers / part for part in (own, *own.parents)]
    return groups


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _words(path) if word.isdigit()]
