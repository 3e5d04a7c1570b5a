//! Forwarding among real clients, load balancers and upstreams, one way of going wrong at a time.

mod apt;
mod base_paths;
mod certificate_files;
mod crowding;
mod http2_peer;
mod http2_upstreams;
mod load;
mod pipelining;
mod proxy_protocol;
mod replies;
mod retries;
mod secret_urls;
mod small_messages;
mod targets;
mod trust;
mod tunnels;

use std::io::{Read, Write};
use std::process::Command;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;

use crate::harness::*;
use http2_peer::Http2Peer;

const HTTP2: &str = "http2 = true";
const OWN_CA: &str = "ca_file = 'ca.pem'";

/// Everything is public. With one thread, every request draws on the same connections to the upstream.
fn open_config(url: &str, settings: &[&str]) -> Config {
    Config::new().set("threads = 1").upstream("app", &[url], settings).open_route("/")
}

/// Runs `test` with `fast_path` on and off.
fn on_each_path(test: impl Fn(&str)) {
    for setting in ["fast_path = true", "fast_path = false"] {
        eprintln!("with {setting}");
        test(setting);
    }
}

/// `line` is split at spaces, and its files are in `site`.
fn openssl(site: &Site, line: &str) -> Outcome {
    Process::run(Command::new("openssl").args(line.split_whitespace()).current_dir(site.path(".")))
}

/// Reads up to the end of `marker` and no further.
#[track_caller]
fn read_through(stream: &mut impl Read, marker: &str) -> String {
    let (mut bytes, mut byte) = (Vec::new(), [0]);
    while !bytes.ends_with(marker.as_bytes()) {
        if let Err(error) = stream.read_exact(&mut byte) {
            panic!("{error} after {:?}", String::from_utf8_lossy(&bytes));
        }
        bytes.extend(byte);
    }
    String::from_utf8(bytes).unwrap()
}

/// The handshake happens with the first read.
fn accept_tls(upstream: &ScriptedUpstream, identity: &Identity) -> StreamOwned<ServerConnection, Connection> {
    let chain = vec![CertificateDer::from_pem_slice(identity.certificate.as_bytes()).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(identity.key.as_bytes()).unwrap();
    let builder = ServerConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions().unwrap();
    let config = builder.with_no_client_auth().with_single_cert(chain, key).unwrap();
    let connection = wait_for("the gateway to connect", || upstream.try_accept());
    StreamOwned::new(ServerConnection::new(config.into()).unwrap(), connection)
}
