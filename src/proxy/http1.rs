//! A client's HTTP/1 connection. Its requests are answered one at a time and in order, each by its own decision, however
//! early they were sent.

use std::sync::atomic::Ordering::Relaxed;

use http::{Method, Version};
use pingora::protocols::http::ServerSession;

use super::buffer::Buffer;
use super::closing;
use super::connection::Slot;
use super::downstream::{self, Downstream, Side};
use super::exchange::Origin;
use super::fast_path::{FastSession, NO_LINES};
use super::forwarder::{Ending, Forwarder};
use super::head::HeadReader;
use super::transport::Transport;
use crate::api::Problem;

/// What becomes of the connection after a request.
enum Next {
    Request,
    TurnAway,
    Linger,
    BreakOff,
    Drop,
}

/// `first` is the first head, if it has been read.
pub async fn serve(
    slot: &Slot,
    mut transport: Transport,
    mut first: Option<Buffer>,
    origin: &Origin,
    heads: &mut HeadReader,
) {
    loop {
        let received = match first.take() {
            Some(received) => received,
            None => match heads.read_or_refuse(&mut transport).await {
                Ok(received) => received,
                Err(_) => return,
            },
        };
        // Boxed, so that an idle connection does not keep the room that a request takes. `Box::pin` would copy it all.
        let next = Box::into_pin(Box::write(
            Box::new_uninit(),
            serve_one(&slot.load_full().forwarder, &transport, received, origin),
        ))
        .await;
        return match next {
            Next::Request => continue,
            Next::TurnAway => _ = Box::pin(heads.turn_away(&mut transport, &Problem::BAD_REQUEST)).await,
            Next::Linger => Box::pin(closing::linger(&mut transport)).await,

            Next::BreakOff => Box::pin(closing::break_off(&mut transport)).await,
            Next::Drop => {}
        };
    }
}

async fn serve_one(forwarder: &Forwarder, transport: &Transport, received: Buffer, origin: &Origin) -> Next {
    let app = &forwarder.gateway.app;
    let is_draining = app.draining.load(Relaxed);
    if app.config.fast_path && !is_draining {
        let mut lines = NO_LINES;
        if let Some((head, session)) = FastSession::open(transport, &received, &mut lines) {
            let mut downstream = Downstream { transport: Some(transport), side: Side::Fast(session) };
            let ending = forwarder.serve(&head, &mut downstream, origin).await;
            return after(ending, downstream.side, transport).await;
        }
    }
    let through_pingora = async move {
        let Ok(mut session) = downstream::open_session(transport, &received).await else { return Next::TurnAway };
        drop(received);
        // What follows a CONNECT is not meant as a request.
        if is_draining || session.req_header().method == Method::CONNECT {
            session.set_keepalive(None);
        }
        let mut downstream = Downstream { transport: Some(transport), side: Side::Pingora(session) };
        let ending = forwarder.serve_session(&mut downstream, origin).await;
        after(ending, downstream.side, transport).await
    };
    Box::pin(through_pingora).await
}

async fn after(ending: Ending, side: Side<'_>, transport: &Transport) -> Next {
    match (ending, side) {
        (Ending::Dropped, _) => Next::Drop,
        (Ending::Broken, Side::Pingora(session)) if session.req_header().version == Version::HTTP_10 => Next::BreakOff,
        (Ending::Broken, _) => Next::Linger,
        (Ending::Answered, Side::Fast(session)) if session.keeps_alive => go_on(transport, session.rest),

        (Ending::Answered, Side::Fast(_)) => Next::Linger,
        (Ending::Answered, Side::Pingora(session)) => Box::pin(after_session(session, transport)).await,
    }
}

async fn after_session(session: Box<ServerSession>, transport: &Transport) -> Next {
    let ServerSession::H1(mut session) = *session else { return Next::Drop };
    if !session.will_keepalive() || !session.is_body_done() {
        return Next::Linger;
    }
    match session.reuse().await {
        Ok(Some(reusable)) => go_on(transport, &reusable.into_parts().1.unwrap_or_default()),
        Ok(None) | Err(_) => Next::Drop,
    }
}

fn go_on(transport: &Transport, pipelined: &[u8]) -> Next {
    // Some clients end a body with a line break too many, which starts no request.
    if !pipelined.trim_ascii().is_empty() {
        transport.rewind(pipelined);
    }
    Next::Request
}
