"""Scenario: allowed traffic while wrong passwords pour in, with everything on the same two cores."""

import base64
import ipaddress
import itertools
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus

from bench import gateway, origin, procfs, report, timing
from bench.contender import Contender, Sample, bearers, credentials
from bench.lab import LOOPBACK, Lab, two_cores
from bench.settings import Settings

GUESSES_A_ROUND = 20_000


def run(lab: Lab, settings: Settings) -> None:
    os.sched_setaffinity(0, two_cores())
    stock = gateway.stock(lab, settings.gateway_bin, settings.active_tokens)
    trust = f'trusted_proxies = ["{LOOPBACK}"]'
    setup = gateway.Setup(settings.gateway_bin, origin.start(lab, None).address, threads=2, extra=trust)
    server, guesses = gateway.start(lab, setup, stock).server, _guesses()
    allowed = Contender("allowed", server, bearers(lab, stock.tokens))
    results: dict[str, list[Sample]] = {"quiet": [], "flooded": []}
    refused = []
    timing.measure(allowed, timing.WARM_UP_SECONDS, None)
    for _ in range(settings.rounds):
        results["quiet"].append(timing.measure(allowed, settings.round_seconds, None))
        wrong = credentials(lab, itertools.islice(guesses, GUESSES_A_ROUND))
        with ThreadPoolExecutor() as pool:
            guesser = Contender("guesses", server, wrong, HTTPStatus.UNAUTHORIZED.value)
            flood = pool.submit(timing.measure, guesser, settings.round_seconds, None)
            results["flooded"].append(timing.measure(allowed, settings.round_seconds, None))
            refused.append(flood.result().rate)
        procfs.wait_until_idle(server.pid)

    report.print_results("A flood of wrong passwords", results, [("flooded", "quiet")])
    print(f"\nWrong passwords hashed a second: {report.spread(refused, '.0f')}")


def _guesses() -> Iterator[str]:
    """Each has a new name and address, so that none is throttled and all must be hashed."""
    for number in itertools.count():
        pair = base64.b64encode(f"user{number}:wrong".encode()).decode()
        yield f"Basic {pair}\t{ipaddress.ip_address('10.0.0.0') + number}"
