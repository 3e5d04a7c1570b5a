"""Scenario: system calls, allocations and instructions for each request, which the machine's speed does not change."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager

from bench import callgrind, cases, gateway, lineup, proxies, report, strace
from bench.client import Connection
from bench.contender import IN_FLIGHT, Contender
from bench.fleet import Fleet
from bench.lab import BenchError, Lab, output_of, progress
from bench.lineup import Entry
from bench.settings import Settings

CASES = (cases.GET, cases.POST, cases.CHUNKED, cases.TLS)
PROXIES = (proxies.TOKEN, proxies.SLOW_PATH, proxies.NGINX, proxies.HAPROXY_MAP)
WAVES = 16
REQUESTS = WAVES * IN_FLIGHT
KINDS = {
    "sends": ("write", "writev", "sendto", "sendmsg"),
    "receives": ("read", "readv", "recvfrom", "recvmsg"),
    "epoll_wait": ("epoll_wait", "epoll_pwait", "epoll_pwait2"),
}
# Rarer calls come from timers, not from requests. They are counted, but not named.
NAMED_FROM = 0.01


def run(lab: Lab, settings: Settings) -> None:
    entries = lineup.chosen([Entry(case, proxy) for case in CASES for proxy in PROXIES], settings)
    if " mi_malloc" not in output_of(["nm", settings.gateway_bin], timeout=60):
        raise BenchError("the gateway has no symbols of mimalloc, so its allocations cannot be counted")
    traced = Fleet(lab, settings, gateway.SMALL_STORE, strace.wrapper(lab.directory))
    simulated = Fleet(lab, settings, gateway.SMALL_STORE, callgrind.wrapper(lab.directory))

    rows = [["", "instructions", "allocations", "system calls", *KINDS, "others", ""]]
    for entry in entries:
        progress(f"Counting {entry.name}")
        contender = lineup.enter(traced, entry)
        with _load(contender) as work:
            calls = strace.count(lab.directory, contender.server.pid, work)
        contender = lineup.enter(simulated, entry)
        with _load(contender) as work:
            counts = callgrind.count(lab.directory, contender.server.pid, work)
        instructions, allocations = f"{counts.instructions / REQUESTS:,.0f}", _each(counts.allocations)
        rows.append([entry.name, instructions, allocations, *_by_kind(calls)])

    print(f"\nFor each request, over {REQUESTS:,} requests on {IN_FLIGHT} warm connections")
    report.print_columns(rows)


@contextmanager
def _load(contender: Contender) -> Iterator[Callable[[], None]]:
    """Yields a function that makes the requests: a wave at a time, with one on every connection."""
    credentials = itertools.cycle(contender.credentials.read_text().splitlines())
    with ExitStack() as cleanup:
        server, case = contender.server, contender.case
        connections = [cleanup.enter_context(closing(Connection(server, case))) for _ in range(IN_FLIGHT)]

        def work() -> None:
            for _ in range(WAVES):
                for connection in connections:
                    connection.send(next(credentials))
                for connection in connections:
                    connection.expect_reply()

        yield work


def _by_kind(calls: Counter[str]) -> list[str]:
    others = calls.copy()
    kinds = [sum(others.pop(name, 0) for name in names) for names in KINDS.values()]
    named = [f"{name} {_each(count)}" for name, count in others.most_common() if count >= NAMED_FROM * REQUESTS]
    return [*map(_each, (calls.total(), *kinds, others.total())), ", ".join(named)]


def _each(count: int) -> str:
    return f"{count / REQUESTS:.2f}"
