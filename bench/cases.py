"""The exchanges that are measured: what the client sends, and what the upstream answers."""

import json
from dataclasses import dataclass, field, replace

RPC_METHOD = "eth_blockNumber"
# Of the routes scenario's routes, the one that is listed last.
LAST_SERVICE = "service-999"
DOMAIN = "example.com"


@dataclass(frozen=True)
class Case:
    name: str
    path: str = "/"
    headers: dict[str, str] = field(default_factory=dict)
    # With a body, the request is a POST.
    body: str = ""
    tls: bool = False
    http2: bool = False
    reply_status: int = 200
    reply: str = "Hello from the upstream."
    reply_type: str = "text/plain"
    reply_headers: dict[str, str] = field(default_factory=dict)
    chunked: bool = False

    @property
    def closes(self) -> bool:
        return self.headers.get("Connection") == "close"

    @property
    def is_large(self) -> bool:
        return len(self.reply) > 2**16

    def url(self, address: str) -> str:
        return f"{'https' if self.tls else 'http'}://{address}{self.path}"

    def request(self, address: str, credential: str) -> str:
        """As HTTP/1.1."""
        length = {"Content-Length": str(len(self.body))} if self.body else {}
        headers = {"Host": address, **self.headers, "Authorization": credential, **length}
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{'POST' if self.body else 'GET'} {self.path} HTTP/1.1\r\n{lines}\r\n{self.body}"


GET = Case("GET")
POST = Case(
    "POST",
    "/rpc",
    {"Content-Type": "application/json"},
    json.dumps({"jsonrpc": "2.0", "id": 1, "method": RPC_METHOD, "params": []}, separators=(",", ":")),
    reply='{"jsonrpc":"2.0","id":1,"result":"0x14b8a3c"}',
    reply_type="application/json",
)
NPM = Case(
    "npm headers",
    "/left-pad",
    # What `npm install` sends for a package's metadata, in its own letter case.
    {
        "user-agent": "npm/11.19.1 node/v20.20.2 linux x64 workspaces/false",
        "pacote-version": "21.5.1",
        "pacote-req-type": "packument",
        "pacote-pkg-id": "registry:left-pad",
        "accept": "application/json",
        "npm-auth-type": "web",
        "npm-command": "install",
        "Accept-Encoding": "gzip,deflate",
        "connection": "keep-alive",
    },
    reply_type="application/json; charset=utf-8",
    # The first four are Verdaccio 6's, and the rest are typical of a cache in front of a registry.
    reply_headers={
        "X-Powered-By": "hidden",
        "Access-Control-Allow-Origin": "*",
        "ETag": '"a33389d9d733089452d883a7702921b2"',
        "Vary": "Accept-Encoding",
        "Cache-Control": "public, max-age=300",
        "Last-Modified": "Tue, 16 Apr 2024 05:01:58 GMT",
        "Accept-Ranges": "bytes",
        "Age": "112",
    },
)
CHUNKED = Case("chunked reply", "/chunked", chunked=True)
NEW_CONNECTION = Case("new connection", headers={"Connection": "close"})
TLS = Case("TLS", tls=True)
HTTP2 = Case("HTTP/2", tls=True, http2=True)
BY_PATH = Case("paths", f"/{LAST_SERVICE}/item")
BY_HOST = Case("hosts", headers={"Host": f"{LAST_SERVICE}.{DOMAIN}"})
WEBSOCKET = Case(
    "WebSocket",
    "/socket",
    # The key and its answer are the example in RFC 6455, section 1.3.
    {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    },
    reply_status=101,
    reply="",
    reply_headers={"Upgrade": "websocket", "Sec-WebSocket-Accept": "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="},
)
DOWNLOAD = Case("plain", "/large", reply="x" * 2**20)
TLS_DOWNLOAD = replace(DOWNLOAD, name="TLS", tls=True)

# Every other case has the path and the reply of one of these.
SERVED = (GET, POST, NPM, CHUNKED, BY_PATH, WEBSOCKET, DOWNLOAD)
