"""Scenario: the small GET in its other shapes, through the gateway and plain nginx."""

from bench import cases, lineup, proxies
from bench.fleet import Fleet
from bench.lab import Lab
from bench.settings import Settings

CASES = (cases.NPM, cases.CHUNKED, cases.NEW_CONNECTION, cases.TLS, cases.HTTP2)


def run(lab: Lab, settings: Settings) -> None:
    ratios = [(case, proxies.TOKEN, proxies.NGINX) for case in CASES]
    lineup.compare("Other shapes of a small GET", Fleet(lab, settings, settings.tokens), ratios)
