"""Timed runs, alone and in shuffled rounds."""

import random
from collections.abc import Sequence

from bench import h2load, procfs, wrk
from bench.contender import Contender, Sample
from bench.lab import progress
from bench.settings import Settings

WARM_UP_SECONDS = 1


def interleave(contenders: Sequence[Contender], settings: Settings, core: int) -> dict[str, list[Sample]]:
    progress("Warming up")
    for contender in contenders:
        measure(contender, WARM_UP_SECONDS, core)

    results: dict[str, list[Sample]] = {contender.name: [] for contender in contenders}
    for number in range(settings.rounds):
        for contender in random.Random(number).sample(contenders, len(contenders)):
            sample = measure(contender, settings.round_seconds, core)
            results[contender.name].append(sample)
            progress(f"Round {number + 1}: {contender.name}, {sample.rate:,.0f} requests/s")
    return results


def measure(contender: Contender, seconds: int, core: int | None) -> Sample:
    """`core` is the load generator's."""
    pid, load = contender.server.pid, h2load.run if contender.case.http2 else wrk.run
    cpu_before, user_before = procfs.cpu_seconds(pid), procfs.user_seconds(pid)
    served = load(contender, seconds, core)
    cpu, user = procfs.cpu_seconds(pid) - cpu_before, procfs.user_seconds(pid) - user_before
    return Sample(served.requests, served.seconds, served.p99_ms, cpu, user)
