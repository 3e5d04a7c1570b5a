"""The certificate of the proxies that serve TLS."""

from dataclasses import dataclass
from pathlib import Path

from bench.lab import Lab, output_of


@dataclass(frozen=True)
class Certificate:
    cert: Path
    key: Path


def self_signed(lab: Lab) -> Certificate:
    # HAProxy finds the key by this name.
    pair = Certificate(lab.directory / "cert.pem", lab.directory / "cert.pem.key")
    # Every timed run begins with its handshakes, which RSA would make a visible part of a short one.
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    request = ["openssl", "req", "-x509", "-nodes", *key, "-subj", "/CN=localhost"]
    output_of([*request, "-out", pair.cert, "-keyout", pair.key], timeout=30)
    return pair
