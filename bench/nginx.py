"""Runs a private nginx with one worker and no access log."""

from dataclasses import dataclass

from bench import cases
from bench.certificate import Certificate
from bench.gateway import SCOPE, USER
from bench.lab import LOOPBACK, Lab, Server, free_port

# nginx otherwise reopens a connection after 1,000 requests, which the other proxies do not.
KEEP_ALIVE = "keepalive_requests 1000000000;"


@dataclass(frozen=True)
class Limits:
    connections: int = 1024
    idle_seconds: int = 75


USUAL_LIMITS = Limits()


def start(
    lab: Lab,
    name: str,
    core: int | None,
    *,
    server: str,
    http: str = "",
    listen: str = "",
    limits: Limits = USUAL_LIMITS,
) -> Server:
    """`server` and `http` are directives for the blocks of those names, and `listen` is options."""
    port = free_port()
    # Without a master, the process that is pinned and measured is the worker.
    config = lab.write(
        f"{name}-{port}/nginx.conf",
        f"""
        daemon off;
        master_process off;
        pid nginx.pid;
        error_log stderr warn;
        events {{ worker_connections {limits.connections}; }}
        http {{
            access_log off;
            {KEEP_ALIVE}
            keepalive_timeout {limits.idle_seconds}s;
            client_body_temp_path temp;
            fastcgi_temp_path temp;
            proxy_temp_path temp;
            scgi_temp_path temp;
            uwsgi_temp_path temp;
            {http}
            server {{
                listen {LOOPBACK}:{port} {listen};
                {server}
            }}
        }}
        """,
    )
    return lab.start(config.parent.name, ["nginx", "-p", config.parent, "-c", config], port, core)


def proxy(
    lab: Lab, upstream: str, core: int, limits: Limits, *, asks: bool, upgrades: bool, tls: Certificate | None
) -> Server:
    """Forwards the headers that the gateway does. With `asks`, each request is first put to the upstream."""
    keep_alive = """proxy_http_version 1.1; proxy_set_header Connection "";"""
    upgrade = f"""
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection $http_connection;
        proxy_read_timeout {limits.idle_seconds}s;
        """
    pair = f"ssl_protocols TLSv1.3; ssl_certificate {tls.cert}; ssl_certificate_key {tls.key};" if tls else ""
    return start(
        lab,
        f"nginx{'-asks' * asks}{'-tls' * bool(tls)}",
        core,
        listen="ssl http2" if tls else "",
        limits=limits,
        http=f"upstream origin {{ server {upstream}; keepalive 256; {KEEP_ALIVE} }}",
        server=f"""
        {pair}
        {upgrade if upgrades else 'proxy_set_header Connection "";'}
        proxy_set_header Authorization "";
        proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-User {USER};
        proxy_set_header X-Forwarded-Scopes {SCOPE};
        proxy_set_header X-Forwarded-For $remote_addr;
        proxy_set_header X-Forwarded-Proto $scheme;
        proxy_set_header X-Request-Id $request_id;
        proxy_http_version 1.1;
        location / {{
            {"auth_request /auth;" if asks else ""}
            proxy_pass http://origin;
        }}
        # Its default would pass 4 KiB at a time, through temporary files.
        location = {cases.DOWNLOAD.path} {{
            proxy_pass http://origin;
            proxy_buffering off;
            proxy_buffer_size 64k;
            proxy_buffers 8 64k;
        }}
        location = /auth {{ internal; proxy_pass http://origin; proxy_pass_request_body off; {keep_alive} }}
        """,
    )
