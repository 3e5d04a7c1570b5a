"""The proxies that scenarios choose from. Those with the same `start` share a process."""

import base64
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from http import HTTPStatus
from pathlib import Path

from bench import cases, envoy, gateway, haproxy, nginx, sessions
from bench.certificate import Certificate
from bench.contender import bearers, credentials
from bench.fleet import Fleet, Start
from bench.lab import LOOPBACK, Server, free_port

OURS = "wicketgate"
USUAL_ROUTES = ("", f'path = "{cases.POST.path}"\npreset = "node"\nread_methods = ["{cases.RPC_METHOD}"]')


@dataclass(frozen=True)
class Proxy:
    name: str
    start: Start
    credentials: Callable[[Fleet], Path] = lambda fleet: fleet.tokens
    status: int = HTTPStatus.OK.value
    checks_tokens: bool = True


def start_gateway(
    fleet: Fleet,
    tls: Certificate | None,
    *,
    access_log: bool = False,
    extra: str = "",
    routes: tuple[str, ...] = USUAL_ROUTES,
) -> Server:
    binary, upstream = fleet.settings.gateway_bin, fleet.origin.address
    setup = gateway.Setup(binary, upstream, fleet.core, access_log=access_log, extra=extra, routes=routes, tls=tls)
    return gateway.start(fleet.proxy_lab, setup, fleet.stock).server


def start_nginx(fleet: Fleet, tls: Certificate | None, *, asks: bool = False, upgrades: bool = False) -> Server:
    lab, upstream = fleet.proxy_lab, fleet.origin.address
    return nginx.proxy(lab, upstream, fleet.core, fleet.limits, asks=asks, upgrades=upgrades, tls=tls)


def _start_bare(fleet: Fleet, _tls: Certificate | None) -> Server:
    port = free_port()
    command = [str(fleet.settings.bare_bin), f"{LOOPBACK}:{port}", fleet.origin.address]
    return fleet.proxy_lab.start("bare", command, port, fleet.core)


def _start_haproxy_jwt(fleet: Fleet, tls: Certificate | None) -> Server:
    rules = haproxy.jwt_rules(fleet.lab, sessions.public_key(fleet.session_issuer.server))
    return haproxy.start(fleet.proxy_lab, fleet.origin.address, fleet.core, rules, tls)


def _start_haproxy_map(fleet: Fleet, tls: Certificate | None) -> Server:
    rules = haproxy.map_rules(fleet.lab, fleet.stock.tokens)
    return haproxy.start(fleet.proxy_lab, fleet.origin.address, fleet.core, rules, tls)


def _start_envoy(fleet: Fleet, _tls: Certificate | None) -> Server:
    return envoy.start(fleet.proxy_lab, fleet.settings.envoy_bin, fleet.origin, fleet.core, fleet.stock.tokens)


def _password(fleet: Fleet) -> Path:
    pair = base64.b64encode(f"{gateway.USER}:{gateway.PASSWORD}".encode()).decode()
    return credentials(fleet.lab, [f"Basic {pair}"])


def _unknown_tokens(fleet: Fleet) -> Path:
    return bearers(fleet.lab, (str(uuid.uuid4()) for _ in range(fleet.active_tokens)))


TOKEN = Proxy(f"{OURS}, opaque token", start_gateway)
ID_TOKEN = Proxy(f"{OURS}, id_token", lambda fleet, _tls: fleet.session_issuer.server, lambda fleet: fleet.id_tokens)
PASSWORD = replace(TOKEN, name=f"{OURS}, Basic password", credentials=_password)
BAD_TOKEN = replace(TOKEN, name=f"{OURS}, bad token", credentials=_unknown_tokens, status=HTTPStatus.UNAUTHORIZED.value)
LOGGING = Proxy(f"{OURS}, access log on", partial(start_gateway, access_log=True))
SLOW_PATH = Proxy(f"{OURS}, fast_path off", partial(start_gateway, extra="fast_path = false"))

BARE = Proxy("bare ProxyHttp", _start_bare, checks_tokens=False)
NGINX = Proxy("nginx, no auth", start_nginx, checks_tokens=False)
NGINX_ASKING = Proxy("nginx, auth_request", partial(start_nginx, asks=True), checks_tokens=False)
HAPROXY_JWT = Proxy("HAProxy, jwt_verify", _start_haproxy_jwt, ID_TOKEN.credentials)
HAPROXY_MAP = Proxy("HAProxy, token map", _start_haproxy_map)
ENVOY = Proxy("Envoy, API key", _start_envoy)
