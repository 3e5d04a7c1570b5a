"""Scenario: the memory and CPU that idle keep-alive connections and quiet WebSockets cost the gateway and nginx."""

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
KEEP_ALIVE = replace(cases.GET, name="keep-alive")
SETTLE_SECONDS = 2
BASELINE_SECONDS = 10
# With the default IDLE_SECONDS, this leaves both proxies' idle time-outs at their default of 75 s.
SPARE_SECONDS = 45


def run(lab: Lab, settings: Settings) -> None:
    # A WebSocket takes two descriptors, and neither proxy lets clients have the last ones.
    limits = nginx.Limits(CONNECTIONS * 9 // 4, settings.idle_seconds + SPARE_SECONDS)
    allow_connections(limits.connections)
    timeout = f'limits.idle_timeout = "{limits.idle_seconds}s"'
    ours = replace(proxies.TOKEN, start=partial(proxies.start_gateway, extra=timeout))
    theirs = replace(proxies.NGINX, start=partial(proxies.start_nginx, upgrades=True))
    entries = [Entry(case, proxy) for case in (KEEP_ALIVE, cases.WEBSOCKET) for proxy in (ours, theirs)]

    rows = [["", "MiB before", "MiB after", "KiB a connection", "core used with none", "core used with all"]]
    for entry in lineup.chosen(entries, settings):
        progress(f"Holding {entry.name}")
        # Each has a new process, as a used one would have memory to spare.
        fleet = Fleet(lab, settings, gateway.SMALL_STORE, limits=limits)
        contender = lineup.enter(fleet, Entry(KEEP_ALIVE, entry.proxy))
        rows.append([entry.name, *_hold(replace(contender, case=entry.case), settings.idle_seconds)])
        contender.server.stop()
    print(f"\n{CONNECTIONS:,} connections, idle for {settings.idle_seconds} s after one request each")
    report.print_columns(rows)


def _hold(contender: Contender, seconds: int) -> list[str]:
    pid = contender.server.pid
    credentials = itertools.cycle(contender.credentials.read_text().splitlines())
    share_before, mib_before = _core_share(pid, min(seconds, BASELINE_SECONDS)), procfs.resident_mib(pid)
    with ExitStack() as cleanup:
        connections = []
        for _ in range(CONNECTIONS):
            connections.append(cleanup.enter_context(closing(Connection(contender.server, contender.case))))
            connections[-1].exchange(next(credentials))
        share, mib = _core_share(pid, seconds), procfs.resident_mib(pid)
        # One that had been closed would have cost nothing. The upstream goes on speaking HTTP after an upgrade, so
        # the same request also proves a WebSocket open from end to end.
        for connection in connections:
            connection.exchange(next(credentials))
    kib_each = (mib - mib_before) * 1024 / CONNECTIONS
    return [f"{mib_before:.1f}", f"{mib:.1f}", f"{kib_each:.2f}", f"{share_before:.3%}", f"{share:.3%}"]


def _core_share(pid: int, seconds: int) -> float:
    time.sleep(SETTLE_SECONDS)
    before = procfs.cpu_seconds(pid)
    time.sleep(seconds)
    return (procfs.cpu_seconds(pid) - before) / seconds
