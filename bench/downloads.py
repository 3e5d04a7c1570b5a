"""Scenario: 1 MiB downloads through the gateway and nginx, plain and over TLS."""

from bench import cases, lineup, proxies
from bench.fleet import Fleet
from bench.lab import Lab
from bench.settings import Settings


def run(lab: Lab, settings: Settings) -> None:
    ratios = [(case, proxies.TOKEN, proxies.NGINX) for case in (cases.DOWNLOAD, cases.TLS_DOWNLOAD)]
    lineup.compare("1 MiB downloads", Fleet(lab, settings, settings.active_tokens), ratios)
