"""Counts a running server's system calls."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from bench import procfs
from bench.lab import Command

CALL = re.compile(r"^(\w+)\(", re.MULTILINE)


def wrapper(directory: Path) -> Command:
    """The server keeps its process id, and each of its threads is traced to a file of its own."""
    return ["strace", "-D", "-ff", "-e", "raw=all", "-o", directory / "trace"]


def count(directory: Path, pid: int, work: Callable[[], None]) -> Counter[str]:
    """The calls made during `work`, by name. It is first done once uncounted, to warm up."""
    work()
    before = _calls_so_far(directory, pid)
    work()
    return _calls_so_far(directory, pid) - before


def _calls_so_far(directory: Path, pid: int) -> Counter[str]:
    procfs.wait_until_idle(pid)
    traces = [directory / f"trace.{thread}" for thread in procfs.threads(pid)]
    return Counter(name for trace in traces for name in CALL.findall(trace.read_text()))
