"""A process's use of CPU, memory and disk."""

import os
import time
from contextlib import suppress
from pathlib import Path


def cpu_seconds(pid: int) -> float:
    """User and system time of all its threads, ended ones too, to the nanosecond."""
    # The clock that clock_getcpuclockid(3) gives, which Python does not offer.
    return time.clock_gettime(~pid << 3 | 2)


def user_seconds(pid: int) -> float:
    """The kernel estimates this part from where its timer ticks fall."""
    after_name = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2]
    return int(after_name.split()[11]) / os.sysconf("SC_CLK_TCK")


def resident_mib(pid: int) -> float:
    return _status_mib(pid, "VmRSS")


def peak_resident_mib(pid: int) -> float:
    return _status_mib(pid, "VmHWM")


def disk_mib(directory: Path) -> float:
    """Blocks in use. A file may go away while it is counted."""
    blocks = 0
    for path in directory.rglob("*"):
        with suppress(FileNotFoundError):
            blocks += path.stat().st_blocks
    return blocks * 512 / 2**20


def threads(pid: int) -> list[int]:
    return [int(thread.name) for thread in Path(f"/proc/{pid}/task").iterdir()]


def pin(pid: int, core: int) -> None:
    for thread in threads(pid):
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread, {core})


def wait_until_idle(pid: int) -> None:
    """Gives up after a minute."""
    for _ in range(300):
        before = cpu_seconds(pid)
        time.sleep(0.2)
        if cpu_seconds(pid) - before < 0.02:
            return


def reset_peak(pid: int) -> None:
    """Where the kernel cannot do this, an earlier peak can only overstate growth."""
    with suppress(OSError):
        Path(f"/proc/{pid}/clear_refs").write_text("5")


def _status_mib(pid: int, field: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    fields = dict(line.split(":", 1) for line in lines)
    return int(fields[field].split()[0]) / 1024
