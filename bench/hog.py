"""The crowd scenario's load: a process that keeps as many connections to the gateway as it can, from one address."""

import multiprocessing
import os
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from bench import origin
from bench.lab import LOOPBACK, BenchError, allow_connections

ADDRESS = "127.0.0.2"
# Often enough that the gateway does not count an upload as slow, which would make it an easy choice to close.
DRIBBLE_SECONDS = 0.5
TICK_SECONDS = 0.002
# Time for the gateway to take the last of the first connections from its backlog.
SETTLE_SECONDS = 0.5
# Linux's option that leaves the choice of a port to `connect`, which is far quicker at it than `bind`.
IP_BIND_ADDRESS_NO_PORT = 24


@dataclass(frozen=True)
class Habit:
    """What a connection sends first, and then again and again."""

    opening: bytes = b""
    drop: bytes = b""


@dataclass(frozen=True)
class Tally:
    opened: int
    reopened_a_second: float
    # How many the gateway had not closed at the end.
    held: int


@dataclass(frozen=True)
class Hog:
    pipe: Connection

    def has_arrived(self) -> bool:
        return self.pipe.poll()

    def stop(self) -> Tally:
        try:
            self.pipe.recv()
            self.pipe.send(None)
            tally: Tally = self.pipe.recv()
        except (EOFError, ConnectionError):
            raise BenchError("the crowd's process failed") from None
        return tally


def habits(token: str) -> dict[str, Habit]:
    head = f"PUT {origin.UPLOAD_PATH} HTTP/1.1\r\nHost: {LOOPBACK}\r\nAuthorization: Bearer {token}\r\n"
    return {
        "idle": Habit(),
        "dribbled heads": Habit(f"{head}X-Padding: ".encode(), b"x"),
        "dribbled uploads": Habit(f"{head}Content-Length: 4096\r\n\r\n".encode(), b"x"),
    }


@contextmanager
def start(port: int, habit: Habit, connections: int, rate: int) -> Iterator[Hog]:
    """Opens `connections` at once, and then replaces those that are closed, at most `rate` a second."""
    allow_connections(connections)
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_run, args=(theirs, port, habit, connections, rate))
    process.start()
    theirs.close()
    try:
        yield Hog(ours)
    finally:
        process.kill()
        process.join()
        ours.close()


def _run(pipe: Connection, port: int, habit: Habit, connections: int, rate: int) -> None:
    # A real crowd has its own machine. This one should take the gateway's time, and not the measuring client's core.
    os.nice(19)
    sockets = _Sockets(port, habit)
    while sockets.opened < connections:
        sockets.open()
        sockets.tend()
    sockets.replace_for(SETTLE_SECONDS, connections, rate)
    pipe.send(None)

    before, began = sockets.opened, time.monotonic()
    while not pipe.poll():
        sockets.replace_for(0.1, connections, rate)
    pipe.send(Tally(sockets.opened, (sockets.opened - before) / (time.monotonic() - began), len(sockets.live)))


class _Sockets:
    def __init__(self, port: int, habit: Habit) -> None:
        self.opened = 0
        self.live: dict[int, socket.socket] = {}
        self._port, self._habit = port, habit
        self._events = select.epoll()
        self._drops: deque[tuple[float, socket.socket]] = deque()

    def replace_for(self, seconds: float, wanted: int, rate: int) -> None:
        before, began = self.opened, time.monotonic()
        while (elapsed := time.monotonic() - began) < seconds:
            time.sleep(TICK_SECONDS)
            self.tend()
            allowed = int(min(elapsed + TICK_SECONDS, seconds) * rate) - (self.opened - before)
            for _ in range(min(allowed, wanted - len(self.live))):
                self.open()

    def open(self) -> None:
        connection = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Closing with a reset leaves no port in TIME_WAIT.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1)
        connection.bind((ADDRESS, 0))
        with suppress(BlockingIOError):
            connection.connect((LOOPBACK, self._port))
        self._events.register(connection, select.EPOLLIN | select.EPOLLOUT)
        self.live[connection.fileno()] = connection
        self.opened += 1

    def tend(self) -> None:
        now = time.monotonic()
        for descriptor, event in self._events.poll(0):
            # The gateway sends these connections nothing but a refusal or their end.
            if event != select.EPOLLOUT:
                self.live.pop(descriptor).close()
            else:
                self._events.modify(descriptor, select.EPOLLIN)
                self._send(self.live[descriptor], self._habit.opening, now)
        while self._drops and self._drops[0][0] <= now:
            self._send(self._drops.popleft()[1], self._habit.drop, now)

    def _send(self, connection: socket.socket, data: bytes, now: float) -> None:
        if data and connection.fileno() >= 0:
            with suppress(OSError):
                connection.send(data)
                self._drops.append((now + DRIBBLE_SECONDS, connection))
