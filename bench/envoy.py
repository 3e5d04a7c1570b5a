"""Runs Envoy with one worker and no admin port, as a proxy that checks API keys and forwards the gateway's headers."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bench.gateway import SCOPE, USER
from bench.lab import LOOPBACK, Lab, Server, free_port

Config = dict[str, Any]


def start(lab: Lab, binary: Path, upstream: Server, core: int, tokens: Iterable[str]) -> Server:
    port = free_port()
    listener = {"address": _address(port), "filter_chains": [{"filters": [_connection_manager(tokens)]}]}
    endpoints = [{"lb_endpoints": [{"endpoint": {"address": _address(upstream.port)}}]}]
    cluster = {"name": "origin", "load_assignment": {"cluster_name": "origin", "endpoints": endpoints}}
    bootstrap = {
        "static_resources": {"listeners": [listener], "clusters": [cluster]},
        # The other proxies keep no statistics either.
        "stats_config": {"stats_matcher": {"reject_all": True}},
    }
    config = lab.write("envoy.json", json.dumps(bootstrap))
    options = ["--concurrency", "1", "--disable-hot-restart", "--log-level", "error"]
    return lab.start("envoy", [binary, "--config-path", config, *options], port, core)


def _connection_manager(tokens: Iterable[str]) -> Config:
    keys = _filter(
        "http.api_key_auth",
        "ApiKeyAuth",
        credentials=[{"key": token, "client": USER} for token in tokens],
        key_sources=[{"header": "Authorization"}],
        forwarding={"header": "X-Forwarded-User", "hide_credentials": True},
    )
    values = {"X-Forwarded-Scopes": SCOPE, "X-Forwarded-For": "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"}
    headers = [
        {"header": {"key": name, "value": value}, "append_action": "OVERWRITE_IF_EXISTS_OR_ADD"}
        for name, value in values.items()
    ]
    route = {"match": {"prefix": "/"}, "route": {"cluster": "origin"}, "request_headers_to_add": headers}
    return _filter(
        "network.http_connection_manager",
        "HttpConnectionManager",
        stat_prefix="proxy",
        # As an edge proxy it sets X-Forwarded-Proto and X-Request-Id.
        use_remote_address=True,
        # Its own X-Forwarded-For would give a loopback client the machine's address.
        skip_xff_append=True,
        route_config={"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
        http_filters=[keys, _filter("http.router", "Router", suppress_envoy_headers=True, dynamic_stats=False)],
    )


def _filter(name: str, message: str, **settings: object) -> Config:
    kind = f"type.googleapis.com/envoy.extensions.filters.{name}.v3.{message}"
    return {"name": f"envoy.filters.{name}", "typed_config": {"@type": kind, **settings}}


def _address(port: int) -> Config:
    return {"socket_address": {"address": LOOPBACK, "port_value": port}}
