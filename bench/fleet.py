"""What a scenario's contenders share. Each part is made when it is first needed, and only once."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bench import certificate, gateway, nginx, origin, sessions
from bench.certificate import Certificate
from bench.contender import bearers
from bench.gateway import Gateway, Stock
from bench.lab import Command, Lab, Server, progress, two_cores
from bench.settings import Settings

# Starts a proxy, with TLS if given a certificate.
Start = Callable[["Fleet", Certificate | None], Server]


@dataclass
class Fleet:
    lab: Lab
    settings: Settings
    store_size: int
    # A program, with its options, that every proxy runs under.
    wrapper: Command = ()
    # For the upstream, and for nginx as a proxy.
    limits: nginx.Limits = nginx.USUAL_LIMITS
    _proxies: dict[tuple[Start, bool], Server] = field(default_factory=dict)

    def proxy(self, start: Start, *, tls: bool) -> Server:
        if (start, tls) not in self._proxies:
            self._proxies[start, tls] = start(self, self._certificate if tls else None)
        return self._proxies[start, tls]

    @property
    def proxy_lab(self) -> Lab:
        return self.lab.under(self.wrapper)

    @property
    def load_core(self) -> int:
        return two_cores()[0]

    @property
    def core(self) -> int:
        return two_cores()[1]

    @property
    def active_tokens(self) -> int:
        return min(self.store_size, self.settings.active_tokens)

    @cached_property
    def origin(self) -> Server:
        return origin.start(self.lab, self.load_core, self.limits)

    @cached_property
    def stock(self) -> Stock:
        return gateway.stock(self.lab, self.settings.gateway_bin, self.store_size)

    @cached_property
    def tokens(self) -> Path:
        return bearers(self.lab, random.sample(self.stock.tokens, self.active_tokens))

    @cached_property
    def session_issuer(self) -> Gateway:
        """It holds sessions and no tokens."""
        issuer = gateway.start(
            self.lab, gateway.Setup(self.settings.gateway_bin, self.origin.address, self.core, extra=sessions.API)
        )
        issuer.add_user(gateway.USER)
        return issuer

    @cached_property
    def id_tokens(self) -> Path:
        progress(f"Opening {self.active_tokens:,} sessions")
        return bearers(self.lab, sessions.id_tokens(self.session_issuer, self.active_tokens))

    @cached_property
    def _certificate(self) -> Certificate:
        return certificate.self_signed(self.lab)
