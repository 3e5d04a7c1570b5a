"""Scenario: the memory and CPU that idle keep-alive connections cost the gateway and nginx."""

import itertools
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from bench import cases, gateway, lineup, nginx, procfs, proxies, report
from bench.client import Connection
from bench.contender import Contender
from bench.fleet import Fleet
from bench.lab import Lab, allow_connections, progress
from bench.lineup import Entry
from bench.settings import Settings

CONNECTIONS = 8000
SETTLE_SECONDS = 2
# With the default IDLE_SECONDS, this leaves both proxies' idle time-outs at their default of 75 s.
SPARE_SECONDS = 45


def run(lab: Lab, settings: Settings) -> None:
    # Neither proxy lets clients have all of its descriptors.
    room, timeout = 2 * CONNECTIONS, settings.idle_seconds + SPARE_SECONDS
    allow_connections(room)
    ours = replace(proxies.TOKEN, start=partial(proxies.start_gateway, extra=f'limits.idle_timeout = "{timeout}s"'))
    theirs = replace(proxies.NGINX, start=partial(proxies.start_nginx, limits=nginx.Limits(room, timeout)))
    fleet = Fleet(lab, settings, gateway.SMALL_STORE)

    rows = [["", "MiB before", "MiB after", "KiB a connection", "core used with none", "core used with all"]]
    for entry in lineup.chosen([Entry(cases.GET, ours), Entry(cases.GET, theirs)], settings):
        progress(f"Holding connections to {entry.name}")
        rows.append([entry.name, *_hold(lineup.enter(fleet, entry), settings.idle_seconds)])
    print(f"\n{CONNECTIONS:,} connections, idle for {settings.idle_seconds} s after one request each")
    report.print_columns(rows)


def _hold(contender: Contender, seconds: int) -> list[str]:
    pid = contender.server.pid
    credentials = itertools.cycle(contender.credentials.read_text().splitlines())
    share_before, mib_before = _core_share(pid, seconds), procfs.resident_mib(pid)
    with ExitStack() as cleanup:
        connections = []
        for _ in range(CONNECTIONS):
            connections.append(cleanup.enter_context(closing(Connection(contender.server, contender.case))))
            connections[-1].exchange(next(credentials))
        share, mib = _core_share(pid, seconds), procfs.resident_mib(pid)
        # One that had been closed would have cost nothing.
        for connection in connections:
            connection.exchange(next(credentials))
    kib_each = (mib - mib_before) * 1024 / CONNECTIONS
    return [f"{mib_before:.1f}", f"{mib:.1f}", f"{kib_each:.2f}", f"{share_before:.3%}", f"{share:.3%}"]


def _core_share(pid: int, seconds: int) -> float:
    time.sleep(SETTLE_SECONDS)
    before = procfs.cpu_seconds(pid)
    time.sleep(seconds)
    return (procfs.cpu_seconds(pid) - before) / seconds
