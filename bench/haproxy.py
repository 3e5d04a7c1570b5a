"""Runs HAProxy with one thread, as a proxy that checks a token and forwards the gateway's headers."""

import hashlib
from collections.abc import Iterable

from bench.certificate import Certificate
from bench.gateway import SCOPE, USER
from bench.lab import LOOPBACK, Lab, Server, free_port


def jwt_rules(lab: Lab, public_key: str) -> str:
    """Checks an RS256 signature and the expiry."""
    key = lab.write("jwt-key.pem", public_key)
    return f"""
        http-request set-var(txn.now) date
        http-request deny unless {{ http_auth_bearer,jwt_verify(RS256,"{key}") -m int 1 }}
        http-request deny unless {{ http_auth_bearer,jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }}
        """


def map_rules(lab: Lab, tokens: Iterable[str]) -> str:
    """Looks up the token's SHA-512, as the gateway does."""
    digests = (hashlib.sha512(token.encode()).hexdigest().upper() for token in tokens)
    known = lab.write("tokens.map", "".join(f"{digest} {USER}\n" for digest in digests))
    return f"http-request deny unless {{ http_auth_bearer,sha2(512),hex,map_str({known}) -m found }}"


def start(lab: Lab, upstream: str, core: int, rules: str, tls: Certificate | None) -> Server:
    port = free_port()
    lines = f"""
        global
            nbthread 1
            maxconn 1024
        listen proxy
            mode http
            bind {LOOPBACK}:{port} {f"ssl crt {tls.cert} ssl-min-ver TLSv1.3" if tls else ""}
            timeout client 60s
            timeout server 60s
            timeout connect 3s
            http-reuse always
            {rules}
            http-request del-header Authorization
            http-request set-header X-Forwarded-User {USER}
            http-request set-header X-Forwarded-Scopes {SCOPE}
            http-request set-header X-Forwarded-For %[src]
            http-request set-header X-Forwarded-Proto {"https" if tls else "http"}
            http-request set-header X-Request-Id %[uuid]
            server origin {upstream}
        """
    config = lab.write(f"haproxy-{port}.cfg", lines.rstrip() + "\n")
    return lab.start(config.stem, ["haproxy", "-db", "-f", config], port, core)
