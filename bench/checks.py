"""What a contender must show before it is measured. One that skipped some work would have an unfair lead."""

import re
import uuid
from contextlib import closing
from http import HTTPStatus

from bench import origin
from bench.client import Connection
from bench.contender import Contender
from bench.gateway import SCOPE, USER
from bench.lab import LOOPBACK, BenchError, Server

REQUESTS = 10


def check_forwarding(contender: Contender) -> None:
    proto = "https" if contender.case.tls else "http"
    patterns = ["", re.escape(USER), re.escape(SCOPE), re.escape(LOOPBACK), proto, ".+"]
    with closing(Connection(contender.server, origin.echoing(contender.case))) as connection:
        reply = connection.ask(contender.first_credential)
    if reply.status != HTTPStatus.OK:
        raise BenchError(f"{contender.name} answered a good credential with {reply.status}: {reply.body}")
    for header, pattern, value in zip(origin.ECHOED, patterns, reply.body.split("|"), strict=True):
        if not re.fullmatch(pattern, value):
            raise BenchError(f"{contender.name} forwarded {header} as {value!r}")


def check_refusal(contender: Contender) -> None:
    with closing(Connection(contender.server, contender.case)) as connection:
        status = connection.ask(f"Bearer {uuid.uuid4()}").status
    if status not in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise BenchError(f"{contender.name} answered an unknown token with {status}")


def check_replies(contender: Contender, upstream: Server) -> None:
    """They arrive whole, and connections to the client and to the upstream are kept or closed as the case says."""
    name, case = contender.name, contender.case
    before = origin.connections_accepted(upstream)
    for _ in range(REQUESTS):
        with closing(Connection(contender.server, case)) as connection:
            reply = connection.exchange(contender.first_credential)
        if (reply.headers["Connection"] == "close") != case.closes:
            raise BenchError(f"{name} answered with Connection: {reply.headers['Connection']}")
    if origin.connections_accepted(upstream) - before > REQUESTS / 2:
        raise BenchError(f"{name} does not keep its connections to the upstream")


def check_chunked(contender: Contender, upstream: Server) -> None:
    """Asks the upstream itself, as a proxy may frame the reply anew."""
    with closing(Connection(upstream, contender.case)) as connection:
        if connection.exchange(contender.first_credential).headers["Transfer-Encoding"] != "chunked":
            raise BenchError(f"the upstream's reply to {contender.case.path} is not chunked")
