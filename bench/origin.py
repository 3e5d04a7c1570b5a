"""The nginx upstream of the timed scenarios."""

from collections.abc import Iterable
from dataclasses import replace

from bench import cases, nginx
from bench.cases import Case
from bench.lab import Lab, Server

# nginx reads a whole body before it passes a request on, so this path answers no upload early.
UPLOAD_PATH = "/upload"
ECHOED = (
    "authorization",
    "x_forwarded_user",
    "x_forwarded_scopes",
    "x_forwarded_for",
    "x_forwarded_proto",
    "x_request_id",
)


def start(lab: Lab, core: int | None, limits: nginx.Limits = nginx.USUAL_LIMITS) -> Server:
    echo = "|".join(f"$http_{name}" for name in ECHOED)
    locations = "\n".join(
        f"""
        location = {case.path} {{ {" ".join(_answer(lab, case))} }}
        location = {echoing(case).path} {{ return 200 "{echo}"; }}
        """
        for case in cases.SERVED
    )
    return nginx.start(
        lab,
        "origin",
        core,
        limits=limits,
        server=f"""
        {locations}
        location = /auth {{ return 204; }}
        location = /connection {{ return 200 $connection; }}
        location = {UPLOAD_PATH} {{ proxy_pass http://$server_addr:$server_port/; }}
        """,
    )


def echoing(case: Case) -> Case:
    """A request by the same route, whose reply is the values of `ECHOED` with bars between."""
    return replace(case, path=f"{case.path.rstrip('/')}/headers")


def connections_accepted(origin: Server) -> int:
    """With the one that asks."""
    return int(origin.get("/connection"))


def _answer(lab: Lab, case: Case) -> Iterable[str]:
    yield f"default_type '{case.reply_type}';"
    for name, value in case.reply_headers.items():
        yield f"add_header {name} '{value}' always;"
    if case.chunked:
        # A filter that might change the body leaves nginx without its length.
        yield "ssi on; ssi_types *;"
    if case.is_large:
        yield f"sendfile on; alias {lab.write('large', case.reply)};"
    else:
        yield f"return {case.reply_status} '{case.reply}';"
