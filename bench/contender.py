"""What is timed, and what one timed run of it yields."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

from bench import cases
from bench.cases import Case
from bench.lab import Lab, Server

IN_FLIGHT = 64


@dataclass(frozen=True)
class Contender:
    """A proxy, the file of `Authorization` values to send it, and the status it must answer."""

    name: str
    server: Server
    credentials: Path
    status: int = HTTPStatus.OK.value
    case: Case = cases.GET

    @property
    def first_credential(self) -> str:
        with self.credentials.open() as lines:
            return lines.readline().rstrip("\n")


@dataclass(frozen=True)
class Served:
    """What the load generator saw."""

    requests: int
    seconds: float
    p99_ms: float


@dataclass(frozen=True)
class Sample(Served):
    cpu_seconds: float
    user_seconds: float

    @property
    def rate(self) -> float:
        return self.requests / self.seconds

    @property
    def cpu_us_per_request(self) -> float:
        return self.cpu_seconds * 1e6 / self.requests

    @property
    def user_us_per_request(self) -> float:
        return self.user_seconds * 1e6 / self.requests

    @property
    def system_us_per_request(self) -> float:
        return self.cpu_us_per_request - self.user_us_per_request

    @property
    def core_share(self) -> float:
        return self.cpu_seconds / self.seconds


def credentials(lab: Lab, values: Iterable[str]) -> Path:
    return lab.write(f"credentials-{uuid.uuid4()}", "".join(f"{value}\n" for value in values))


def bearers(lab: Lab, tokens: Iterable[str]) -> Path:
    return credentials(lab, (f"Bearer {token}" for token in tokens))
