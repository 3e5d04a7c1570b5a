"""Scenario: memory and disk while tokens are created and revoked under load."""

import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from bench import admin, gateway, origin, procfs, timing
from bench.contender import Contender, bearers
from bench.lab import Lab, two_cores
from bench.settings import Settings

BATCH = 1000
READINGS = 10


def run(lab: Lab, settings: Settings) -> None:
    load_core, core = two_cores()
    stock = gateway.stock(lab, settings.gateway_bin, settings.tokens)
    ours = gateway.start(lab, gateway.Setup(settings.gateway_bin, origin.start(lab, load_core).address, core), stock)
    in_use, churned = stock.tokens[: settings.active_tokens], deque(stock.tokens[settings.active_tokens :])
    load = Contender("gateway", ours.server, bearers(lab, in_use))

    print(f"\n{settings.tokens:,} tokens, the oldest unused ones replaced all the time")
    started, replaced = time.monotonic(), 0
    with ThreadPoolExecutor() as pool:
        served = pool.submit(timing.measure, load, settings.soak_seconds, load_core)
        for reading in range(1, READINGS + 1):
            while time.monotonic() - started < settings.soak_seconds * reading / READINGS:
                churned.extend(ours.create_tokens(BATCH))
                revocations = [admin.revocation(churned.popleft()) for _ in range(BATCH)]
                replaced += len(list(admin.call_all(ours.socket, revocations)))
            print(
                f"{time.monotonic() - started:4.0f} s: {replaced:,} replaced, "
                f"{procfs.resident_mib(ours.server.pid):.0f} MiB resident, "
                f"{procfs.disk_mib(ours.data_dir):.0f} MiB on disk",
                flush=True,
            )
    print(f"{served.result().requests:,} requests were served meanwhile")
