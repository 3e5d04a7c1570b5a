"""Runs gateways whose routes demand a scope and a CIDR, and fills them with tokens."""

import itertools
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from bench import admin
from bench.certificate import Certificate
from bench.lab import LOOPBACK, Lab, Server, free_port, output_of, progress

# bare_proxy.rs forwards the same two values.
USER = "bench"
SCOPE = "bench.read"
CIDR = "127.0.0.0/8"
PASSWORD = "only for the benchmark"
SECRET_KEY = "only for the benchmark, whose stores are thrown away"
SMALL_STORE = 1000


@dataclass(frozen=True)
class Setup:
    binary: Path
    upstream: str
    core: int | None = None
    threads: int = 1
    access_log: bool = False
    # Both the soft and the hard one.
    file_limit: int | None = None
    # More TOML: keys for the top of the file, then tables.
    extra: str = ""
    # For each route, its keys besides `upstream` and `access`.
    routes: tuple[str, ...] = ("",)
    tls: Certificate | None = None


@dataclass(frozen=True)
class Gateway:
    server: Server
    data_dir: Path
    seconds_to_ready: float

    @property
    def socket(self) -> Path:
        return self.data_dir / "admin.sock"

    def add_user(self, name: str) -> None:
        account = {"name": name, "password": PASSWORD, "email": None, "scopes": [SCOPE], "cidr": [CIDR]}
        admin.call(self.socket, {"command": "user_add", **account})

    def create_tokens(self, count: int, *, user: str = USER, callers: int = admin.CALLERS) -> list[str]:
        limits = {"read_only": False, "cidr": [CIDR], "scopes": [SCOPE], "bypass_2fa": False}
        command = {"command": "token_create", "user": user, "name": None, "limits": limits, "lifetime_seconds": None}
        results = admin.call_all(self.socket, itertools.repeat(command, count), callers=callers)
        return [result["token"] for result in results]


@dataclass(frozen=True)
class Stock:
    """A stopped gateway's store, for others to start from."""

    data_dir: Path
    tokens: list[str]


def stock(lab: Lab, binary: Path, tokens: int) -> Stock:
    progress(f"Creating {tokens:,} tokens")
    maker = start(lab, Setup(binary, f"{LOOPBACK}:1"))
    maker.add_user(USER)
    created = maker.create_tokens(tokens, callers=4 * admin.CALLERS)
    maker.server.stop()
    return Stock(maker.data_dir, created)


def start(lab: Lab, setup: Setup, copy_of: Stock | None = None) -> Gateway:
    port = free_port()
    tls = f'tls = {{ cert = "{setup.tls.cert}", key = "{setup.tls.key}" }}' if setup.tls else ""
    routes = "".join(f'[[routes]]\nupstream = "origin"\naccess = ["{SCOPE}"]\n{keys}\n' for keys in setup.routes)
    config = lab.write(
        f"gateway-{port}/wicketgate.toml",
        f"""
        listen = "{LOOPBACK}:{port}"
        data_dir = "data"
        secret_key = "{SECRET_KEY}"
        threads = {setup.threads}
        log.access = {str(setup.access_log).lower()}
        {tls}
        {setup.extra}

        [upstreams.origin]
        servers = ["http://{setup.upstream}"]

        {routes}
        """,
    )
    data_dir = config.parent / "data"
    if copy_of:
        shutil.copytree(copy_of.data_dir / "store", data_dir / "store")
        output_of(["sync", "--file-system", data_dir], timeout=120)
    limited = ["prlimit", f"--nofile={setup.file_limit}"] if setup.file_limit else []
    started = time.monotonic()
    server = lab.start(config.parent.name, [*limited, setup.binary, "serve", "--config", config], port, setup.core)
    if not setup.tls:
        server.get("/_wicketgate/ready")
    return Gateway(server, data_dir, time.monotonic() - started)
