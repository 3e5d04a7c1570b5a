//! Ends an exchange with an upstream when one side has been silent for too long, or its permit no longer holds.
//!
//! Every time-out of a forwarded request is here, except the one for connecting. Pingora's sessions are given none.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, ready};
use std::time::Duration;

use http::StatusCode;

use tokio::task::unconstrained;
use tokio::time::{Instant, sleep_until};

use super::crowd::Seat;
use super::incoming::ResponseHead;
use crate::config::Limits;
use crate::policy::Denial;

const CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// Checks that fall due within this are made together, as waking the thread costs more than a check.
const BEAT: Duration = Duration::from_millis(250);
/// A client that has closed its sending side has nearly always gone. One that has not gets a reply that keeps coming.
const AFTER_HALF_CLOSE: Duration = Duration::from_secs(2);
/// How the content types start whose replies are expected to pause.
const STREAM_TYPES: [&str; 6] = [
    "text/event-stream",
    "application/grpc",
    "application/connect+",
    "application/x-ndjson",
    "application/stream+json",
    "multipart/x-mixed-replace",
];

pub struct Watchdog<'a> {
    limits: &'a Limits,
    upstream_timeout: Duration,
    seat: &'a Seat,
    state: Mutex<State>,
}

/// What the exchange is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Awaited {
    /// That it answers, or takes more of the request.
    Upstream,
    RequestBody,
    /// That the client takes more of the reply.
    Reader,
}

pub enum Alarm {
    Silent(Awaited),
    ClientLeft,
    Withdrawn(Denial),
}

struct State {
    awaited: Awaited,
    since: Instant,
    is_stream: bool,
    is_half_closed: bool,
}

impl<'a> Watchdog<'a> {
    pub fn new(limits: &'a Limits, upstream_timeout: Duration, seat: &'a Seat) -> Self {
        let state =
            State { awaited: Awaited::Upstream, since: Instant::now(), is_stream: false, is_half_closed: false };
        Self { limits, upstream_timeout, seat, state: Mutex::new(state) }
    }

    /// Notes progress, and starts the clock on the next wait.
    pub fn expect(&self, awaited: Awaited) {
        let (mut state, now) = (self.state(), Instant::now());
        (state.awaited, state.since) = (awaited, now);
        self.seat.note_progress(now);
    }

    /// How long the rest may be silent follows from the reply, however it was asked for.
    pub fn note_reply(&self, reply: &ResponseHead<'_>) {
        let kind = reply.headers().first("content-type").unwrap_or_default();
        let starts_with =
            |start: &&str| kind.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start.as_bytes()));
        self.state().is_stream =
            reply.status == StatusCode::SWITCHING_PROTOCOLS || STREAM_TYPES.iter().any(starts_with);
    }

    pub fn note_half_close(&self) {
        self.state().is_half_closed = true;
    }

    /// Runs `work` until it ends or an alarm goes off. `check` is asked every two seconds.
    pub async fn guard<T>(
        &self,
        mut work: Pin<&mut impl Future<Output = T>>,
        check: impl Fn() -> Result<(), Denial>,
    ) -> Result<T, Alarm> {
        let mut next_check = self.state().since + CHECK_INTERVAL;
        let mut timer = pin!(sleep_until(next_check));
        poll_fn(|context| {
            if let Poll::Ready(result) = work.as_mut().poll(context) {
                return Poll::Ready(Ok(result));
            }
            loop {
                let (deadline, alarm) = self.deadline();
                // A deadline that moves later is left to the timer's next turn, so that progress costs no timer.
                if deadline < timer.deadline() {
                    timer.as_mut().reset(deadline);
                }
                // A busy stream uses up the task's whole budget, and must not starve this.
                ready!(pin!(unconstrained(timer.as_mut())).poll(context));
                let now = Instant::now();
                if now >= deadline {
                    return Poll::Ready(Err(alarm));
                }
                if now >= next_check {
                    next_check = on_the_beat(now + CHECK_INTERVAL);
                    check().map_err(Alarm::Withdrawn)?;
                }
                timer.as_mut().reset(deadline.min(next_check));
            }
        })
        .await
    }

    fn deadline(&self) -> (Instant, Alarm) {
        let state = self.state();
        let limit = match state.awaited {
            Awaited::Reader => self.limits.client_timeout,
            _ if state.is_stream => self.limits.stream_idle_timeout,
            Awaited::RequestBody => self.limits.client_timeout,
            Awaited::Upstream => self.upstream_timeout,
        };
        match state.is_half_closed && state.awaited != Awaited::Reader && AFTER_HALF_CLOSE < limit {
            true => (state.since + AFTER_HALF_CLOSE, Alarm::ClientLeft),
            false => (state.since + limit, Alarm::Silent(state.awaited)),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Never later than `time`.
fn on_the_beat(time: Instant) -> Instant {
    static FIRST: LazyLock<Instant> = LazyLock::new(Instant::now);
    time - Duration::from_nanos_u128((time - *FIRST).as_nanos() % BEAT.as_nanos())
}
