"""Scenario: small GETs and POSTs through the gateway and its peers, each on one core."""

from bench import chart, lineup, proxies
from bench.cases import GET, POST
from bench.fleet import Fleet
from bench.lab import Lab
from bench.proxies import TOKEN
from bench.settings import Settings

PEERS = (proxies.NGINX, proxies.HAPROXY_MAP, proxies.ENVOY)
RATIOS = [
    *((GET, TOKEN, peer) for peer in (*PEERS, proxies.NGINX_ASKING, proxies.BARE)),
    (GET, proxies.ID_TOKEN, proxies.HAPROXY_JWT),
    *((GET, variant, TOKEN) for variant in (proxies.PASSWORD, proxies.BAD_TOKEN, proxies.LOGGING)),
    (GET, TOKEN, proxies.SLOW_PATH),
    *((POST, TOKEN, peer) for peer in PEERS),
]
UNCHARTED = (proxies.BAD_TOKEN.name, proxies.SLOW_PATH.name)


def run(lab: Lab, settings: Settings) -> None:
    results = lineup.compare("Small requests", Fleet(lab, settings, settings.tokens), RATIOS)
    if settings.chart:
        charted = {name: samples for name, samples in results.items() if not name.endswith(UNCHARTED)}
        settings.chart.write_text(chart.bars(charted))
