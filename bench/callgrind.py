"""Counts a running server's instructions in user space, and its calls to the allocator."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.lab import BenchError, Command, output_of

# The entry points of the C library's allocator and of mimalloc, which the gateway uses. Growing a block counts too.
ALLOCATES = re.compile(r"(mi_)?(malloc|calloc|zalloc|realloc|memalign|posix_memalign|aligned_alloc)(_aligned|_small)?")
MIMALLOC = re.compile(r"_?mi_")


@dataclass(frozen=True)
class Counts:
    instructions: int
    allocations: int


def wrapper(directory: Path) -> Command:
    files = [f"--callgrind-out-file={directory}/callgrind.%p", f"--vgdb-prefix={directory}/vgdb"]
    plain_names = ["--compress-strings=no", "--separate-recs=1", "--demangle=no"]
    return ["valgrind", "--tool=callgrind", "--quiet", "--instr-atstart=no", *files, *plain_names]


def count(directory: Path, pid: int, work: Callable[[], None]) -> Counts:
    """What is done during `work`. It is first done once uncounted, to warm up."""

    def tell(*words: str) -> None:
        output_of(["vgdb", f"--vgdb-prefix={directory}/vgdb", f"--pid={pid}", *words], timeout=60)

    tell("instrumentation", "on")
    work()
    tell("zero")
    work()
    tell("dump")
    (dump,) = directory.glob(f"callgrind.{pid}.*")
    counts = _parse(dump.read_text())
    dump.unlink()
    return counts


def _parse(dump: str) -> Counts:
    caller, callee, instructions, allocations = "", "", 0, 0
    for line in dump.splitlines():
        key, _, value = line.partition("=")
        if key == "fn":
            caller = value
        elif key == "cfn":
            callee = value
        elif key == "calls" and ALLOCATES.fullmatch(callee) and not _is_allocator(caller):
            allocations += int(value.split()[0])
        elif line.startswith("totals:"):
            instructions = int(line.split()[1])
    if not instructions:
        raise BenchError("callgrind counted nothing")
    return Counts(instructions, allocations)


def _is_allocator(function: str) -> bool:
    """One entry point may call another, which is still one allocation."""
    return bool(ALLOCATES.fullmatch(function) or MIMALLOC.match(function))
