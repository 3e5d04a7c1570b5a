"""Single HTTP/1.1 exchanges, for checks and for scenarios that count rather than time."""

import socket
import ssl
from dataclasses import dataclass
from functools import cache
from http.client import HTTPMessage, HTTPResponse

from bench.cases import Case
from bench.lab import LOOPBACK, BenchError, Server

PATIENCE_SECONDS = 30


@dataclass(frozen=True)
class Reply:
    status: int
    headers: HTTPMessage
    body: str


class Connection:
    """Sends one case's request, as often as it is asked to."""

    def __init__(self, server: Server, case: Case) -> None:
        self._server, self._case = server, case
        plain = socket.create_connection((LOOPBACK, server.port), PATIENCE_SECONDS)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = _trusting().wrap_socket(plain) if case.tls else plain

    def ask(self, credential: str) -> Reply:
        self.send(credential)
        return self.receive()

    def send(self, credential: str) -> None:
        self._socket.sendall(self._case.request(self._server.address, credential).encode())

    def receive(self) -> Reply:
        with HTTPResponse(self._socket) as reply:
            try:
                reply.begin()
            except ConnectionError:
                raise BenchError(f"{self._server.name} closed a connection") from None
            return Reply(reply.status, reply.headers, reply.read().decode())

    def expect_reply(self) -> Reply:
        """The next reply, which must be the upstream's."""
        reply = self.receive()
        lost = [name for name in self._case.reply_headers if name not in reply.headers]
        if (reply.status, reply.body) != (self._case.reply_status, self._case.reply) or lost:
            got = f"{reply.status} {reply.body[:200]!r}" + "".join(f", no {name}" for name in lost)
            raise BenchError(f"{self._server.name} answered {self._case.path} with {got}")
        return reply

    def exchange(self, credential: str) -> Reply:
        self.send(credential)
        return self.expect_reply()

    def close(self) -> None:
        self._socket.close()


@cache
def _trusting() -> ssl.SSLContext:
    """The servers are our own, with a certificate made for the run."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
