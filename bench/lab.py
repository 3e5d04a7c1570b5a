"""A scratch directory and the programs run in it, none of which outlives the scenario."""

import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path

LOOPBACK = "127.0.0.1"
START_SECONDS = 60
STOP_SECONDS = 20
LOG_TAIL_LINES = 3
SPARE_FILES = 64

Command = Sequence[str | Path]


class BenchError(Exception):
    """The run cannot give a valid result."""


@dataclass(frozen=True)
class Server:
    name: str
    process: subprocess.Popen[bytes]
    port: int

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    def get(self, path: str, headers: dict[str, str] | None = None) -> str:
        """The body of a reply that must be 200."""
        with closing(HTTPConnection(self.address, timeout=START_SECONDS)) as connection:
            connection.request("GET", path, headers=headers or {})
            reply = connection.getresponse()
            body = reply.read().decode()
        if reply.status != HTTPStatus.OK:
            raise BenchError(f"{self.name} answered {path} with {reply.status}: {body}")
        return body

    def stop(self) -> None:
        _stop(self.process)


class Lab:
    def __init__(self, directory: Path, cleanup: ExitStack, wrapper: Command = ()) -> None:
        self.directory = directory
        self._cleanup = cleanup
        self._wrapper = wrapper

    def under(self, wrapper: Command) -> "Lab":
        """The same lab, but its servers run under a program such as strace."""
        return Lab(self.directory, self._cleanup, wrapper)

    def write(self, name: str, text: str) -> Path:
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def start(self, name: str, command: Command, port: int, core: int | None) -> Server:
        """Starts a server, on one core if given, and waits until it listens on `port`."""
        log = self.directory / f"{name}.log"
        whole = _pinned([*self._wrapper, *command], core)
        with log.open("wb") as output:
            process = subprocess.Popen(whole, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self._cleanup.callback(_stop, process)
        self._cleanup.enter_context(_shown_on_failure(log))

        deadline = time.monotonic() + START_SECONDS
        while not _listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"{name} did not start")
            time.sleep(0.02)
        return Server(name, process, port)


@contextmanager
def open_lab() -> Iterator[Lab]:
    with tempfile.TemporaryDirectory(prefix="wicketgate-bench-") as path, ExitStack() as cleanup:
        yield Lab(Path(path), cleanup)


def output_of(command: Command, *, timeout: float, core: int | None = None) -> str:
    """Runs a command that must succeed within `timeout` seconds."""
    try:
        done = subprocess.run(
            _pinned(command, core),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        raise BenchError(f"{command[0]} did not finish in {timeout} s") from None
    if done.returncode != 0:
        raise BenchError(f"{command[0]} exited with {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def two_cores() -> tuple[int, int]:
    """One for the load and the upstream, and one for the proxy."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise BenchError("needs two cores: one for the proxy and one for the load")
    return cores[0], cores[-1]


def allow_connections(count: int) -> None:
    """Raises the file limit of this process, and so of those that it starts."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most_files < count + SPARE_FILES:
        raise BenchError(f"needs a hard file limit of {count + SPARE_FILES:,}, and has {most_files:,}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _pinned(command: Command, core: int | None) -> Command:
    return command if core is None else ["taskset", "-c", str(core), *command]


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def _shown_on_failure(log: Path) -> Iterator[None]:
    try:
        yield
    except Exception:
        with log.open(errors="replace") as lines:
            for line in deque(lines, LOG_TAIL_LINES):
                progress(f"{log.name}: {line.rstrip()}")
        raise
