"""Scenario: a thousand routes against two, told apart by path or by host."""

from functools import partial

from bench import cases, gateway, lineup, proxies
from bench.fleet import Fleet
from bench.lab import Lab
from bench.proxies import Proxy
from bench.settings import Settings

MANY, FEW = 1000, 2


def run(lab: Lab, settings: Settings) -> None:
    keys = ((cases.BY_PATH, 'path = "/{}"'), (cases.BY_HOST, f'host = "{{}}.{cases.DOMAIN}"'))
    ratios = [(case, _with_routes(MANY, key), _with_routes(FEW, key)) for case, key in keys]
    lineup.compare("Many routes", Fleet(lab, settings, gateway.SMALL_STORE), ratios)


def _with_routes(count: int, key: str) -> Proxy:
    """The names differ only at their end, and the one asked for comes last: the worst for a scan."""
    services = [*(f"service-{number:03}" for number in range(count - 1)), cases.LAST_SERVICE]
    routes = tuple(map(key.format, services))
    return Proxy(f"{proxies.OURS}, {count:,} routes", partial(proxies.start_gateway, routes=routes))
