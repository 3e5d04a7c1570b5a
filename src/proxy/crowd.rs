//! Shares the process's file descriptors among client addresses, so that one address cannot shut out the others.
//!
//! Nothing is limited while there are enough. When they run short, connections of the addresses that hold most are
//! closed: idle ones first, then slow ones, and busy ones only for the sake of an address that holds fewer.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time::Instant;

use crate::model::network_of;

/// For the store, the log, the listeners, the admin socket and outgoing calls.
const KEPT: usize = 48;
const KEPT_FOR_EACH_THREAD: usize = 4;
const MOST_IDLE_FOR_EACH_THREAD: usize = 1024;
/// An address that holds less than this share is never made to give up a request in progress.
const FAIR_SHARE: usize = 16;
/// A trusted proxy speaks for many clients, so its connections weigh this many times less.
const PROXY_DISCOUNT: usize = 16;
/// Looking at every connection is worth it only when it frees this share of them.
const BATCH_SHARE: usize = 64;
const SLOW: Duration = Duration::from_secs(1);
const SEARCH_PAUSE: Duration = Duration::from_millis(50);
const WARNING_PAUSE: Duration = Duration::from_secs(10);

pub struct Crowd {
    /// How many descriptors clients may hold, with those of the upstream connections that serve them.
    budget: usize,
    /// How far that may be passed while the connections that must go are closing.
    slack: usize,
    pub idle_for_each_thread: usize,
    held: AtomicUsize,
    closing: AtomicUsize,
    freed: Notify,
    epoch: Instant,
    register: Mutex<Register>,
}

#[derive(Default)]
struct Register {
    groups: HashMap<IpAddr, Group>,
    last_id: u64,
    /// For whom nothing could be closed, and when.
    last_vain_search: Option<(IpAddr, Instant)>,
    /// When each warning was last given.
    warnings: HashMap<&'static str, Instant>,
}

/// An address's connections. An IPv6 address counts with its /64.
struct Group {
    held: Arc<AtomicUsize>,
    is_proxy: bool,
    members: HashMap<u64, Arc<Activity>>,
}

#[derive(Default)]
pub struct Activity {
    requests: AtomicUsize,
    /// Milliseconds from the crowd's epoch.
    last_progress: AtomicU64,
    is_closing: AtomicBool,
    task: OnceLock<AbortHandle>,
}

/// A connection's place in the crowd, for as long as it is open.
pub struct Seat {
    crowd: Arc<Crowd>,
    id: u64,
    network: IpAddr,
    group_held: Arc<AtomicUsize>,
    activity: Arc<Activity>,
}

/// Who is connecting, and what the config says of them.
#[derive(Clone, Copy)]
pub struct Newcomer {
    pub address: IpAddr,
    pub is_proxy: bool,
    pub cap: Option<usize>,
}

pub struct InRequest<'a>(&'a Seat);

pub struct UpstreamHold<'a>(&'a Seat);

impl Crowd {
    pub fn new(file_limit: usize, threads: usize) -> Self {
        let (slack, idle) = (file_limit / 16, (file_limit / 16 / threads).clamp(1, MOST_IDLE_FOR_EACH_THREAD));
        let kept = KEPT + (KEPT_FOR_EACH_THREAD + idle) * threads + slack;
        Self {
            budget: file_limit.saturating_sub(kept).max(file_limit / 4),
            slack,
            idle_for_each_thread: idle,
            held: AtomicUsize::new(0),
            closing: AtomicUsize::new(0),
            freed: Notify::new(),
            epoch: Instant::now(),
            register: Mutex::default(),
        }
    }

    /// `None` when the connection must be closed at once.
    pub fn admit(self: &Arc<Self>, newcomer: Newcomer) -> Option<Seat> {
        let (mut register, network) = (self.register(), network_of(newcomer.address));
        if !register.is_below_cap(newcomer) || !self.make_room(&mut register, network) {
            return None;
        }
        register.last_id += 1;
        let (id, activity) = (register.last_id, Arc::default());
        self.held.fetch_add(1, Relaxed);
        let seat =
            Seat { crowd: Arc::clone(self), id, network, group_held: register.join(newcomer, id, &activity), activity };
        seat.note_progress(Instant::now());
        Some(seat)
    }

    /// Waits while the connections that were told to close still hold more than the slack.
    pub async fn settle(&self) {
        while self.held.load(Relaxed) >= self.budget + self.slack {
            let freed = self.freed.notified();
            if self.closing.load(Relaxed) == 0 {
                return;
            }
            freed.await;
        }
    }

    /// For an address that `holds` so many. A heavy one runs short early, so that others seldom wait for a closing.
    fn is_short(&self, holds: usize) -> bool {
        let room = if holds > self.fair_share() { self.budget - self.fair_share() } else { self.budget };
        self.held.load(Relaxed).saturating_sub(self.closing.load(Relaxed)) >= room
    }

    /// Whether there is room for one more of `asker`'s, or soon will be.
    fn make_room(&self, register: &mut Register, asker: IpAddr) -> bool {
        let asker_holds = register.groups.get(&asker).map_or(0, |group| group.weigh(0));
        if !self.is_short(asker_holds) {
            return true;
        }
        let now = Instant::now();
        if register.last_vain_search.is_some_and(|(who, at)| who == asker && now - at < SEARCH_PAUSE) {
            return false;
        }
        let victims = self.choose(register, asker, asker_holds, self.millis(now));
        self.closing.fetch_add(victims.len(), Relaxed);
        for (_, activity) in &victims {
            activity.is_closing.store(true, Relaxed);
            activity.task.get().inspect(|task| task.abort());
        }
        register.last_vain_search = victims.is_empty().then_some((asker, now));
        register.warn(
            victims.first().map_or(asker, |(network, _)| *network),
            "file descriptors are short, so connections are closed; raise the file limit if this is honest load",
        );
        !victims.is_empty()
    }

    /// The connections to close. Each counts for as much as its address would still hold when its turn came.
    fn choose(&self, register: &Register, asker: IpAddr, asker_holds: usize, now: u64) -> Vec<(IpAddr, Arc<Activity>)> {
        let mut candidates = Vec::new();
        for (network, group) in register.groups.iter().filter(|(_, group)| group.weigh(0) >= asker_holds) {
            let is_heavy = !group.is_proxy && group.weigh(0) > self.fair_share();
            let mut members: Vec<_> = group
                .members
                .values()
                .filter_map(|member| Some((member.rank(now, is_heavy, *network == asker)?, member)))
                .collect();
            members.sort_unstable_by_key(|(rank, _)| *rank);
            let turns = members
                .into_iter()
                .enumerate()
                .map(|(gone, (rank, member))| (Reverse(group.weigh(gone)), rank, *network, member));
            candidates.extend(
                turns.take_while(|(Reverse(holds), ..)| *network == asker || *holds >= asker_holds).take(self.batch()),
            );
        }
        candidates.sort_unstable_by_key(|(holds, rank, ..)| (*holds, *rank));
        candidates.into_iter().take(self.batch()).map(|(.., network, member)| (network, Arc::clone(member))).collect()
    }

    fn fair_share(&self) -> usize {
        self.budget / FAIR_SHARE
    }

    fn batch(&self) -> usize {
        self.budget / BATCH_SHARE + 1
    }

    fn millis(&self, time: Instant) -> u64 {
        u64::try_from(time.duration_since(self.epoch).as_millis()).unwrap_or(u64::MAX)
    }

    fn register(&self) -> MutexGuard<'_, Register> {
        self.register.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Register {
    fn is_below_cap(&mut self, newcomer: Newcomer) -> bool {
        let network = network_of(newcomer.address);
        let open = self.groups.get(&network).map_or(0, |group| group.members.len());
        let is_below = newcomer.is_proxy || newcomer.cap.is_none_or(|cap| open < cap);
        if !is_below {
            self.warn(network, "an address has reached connections_per_address");
        }
        is_below
    }

    fn join(&mut self, newcomer: Newcomer, id: u64, activity: &Arc<Activity>) -> Arc<AtomicUsize> {
        let fresh = || Group { held: Arc::default(), is_proxy: newcomer.is_proxy, members: HashMap::new() };
        let group = self.groups.entry(network_of(newcomer.address)).or_insert_with(fresh);
        group.members.insert(id, Arc::clone(activity));
        group.held.fetch_add(1, Relaxed);
        Arc::clone(&group.held)
    }

    fn leave(&mut self, seat: &Seat) {
        seat.group_held.fetch_sub(1, Relaxed);
        if self
            .groups
            .get_mut(&seat.network)
            .is_some_and(|group| group.members.remove(&seat.id).is_some() && group.members.is_empty())
        {
            self.groups.remove(&seat.network);
        }
    }

    /// Seldom, as a flood must not fill the log.
    fn warn(&mut self, address: IpAddr, message: &'static str) {
        if self.warnings.get(message).is_none_or(|last| last.elapsed() >= WARNING_PAUSE) {
            self.warnings.insert(message, Instant::now());
            tracing::warn!(target: "gateway", %address, "{message}");
        }
    }
}

impl Group {
    /// What it holds once `gone` of its connections have closed.
    fn weigh(&self, gone: usize) -> usize {
        self.held.load(Relaxed).saturating_sub(gone) / if self.is_proxy { PROXY_DISCOUNT } else { 1 }
    }
}

impl Activity {
    /// The task to end if the connection must close.
    pub fn runs_in(&self, task: AbortHandle) {
        self.task.set(task).ok();
    }

    /// The lowest goes first. `None` for one that must stay.
    fn rank(&self, now: u64, is_of_heavy: bool, is_askers: bool) -> Option<(u8, u64)> {
        let last = self.last_progress.load(Relaxed);
        let is_slow = Duration::from_millis(now.saturating_sub(last)) >= SLOW;
        let class = match (self.requests.load(Relaxed) > 0, is_slow) {
            _ if self.is_closing.load(Relaxed) || self.task.get().is_none() => return None,
            (false, true) => 0,
            (true, true) if is_of_heavy => 1,
            (false, false) => 2,
            (true, false) if is_of_heavy && !is_askers => 3,
            (true, _) => return None,
        };
        Some((class, last))
    }
}

impl Seat {
    pub fn activity(&self) -> Arc<Activity> {
        Arc::clone(&self.activity)
    }

    /// For a connection whose real client has become known. False if that client is over its cap.
    pub fn move_to(&mut self, newcomer: Newcomer) -> bool {
        let mut register = self.crowd.register();
        if !register.is_below_cap(newcomer) {
            return false;
        }
        register.leave(self);
        (self.network, self.group_held) =
            (network_of(newcomer.address), register.join(newcomer, self.id, &self.activity));
        true
    }

    pub fn note_progress(&self, now: Instant) {
        self.activity.last_progress.store(self.crowd.millis(now), Relaxed);
    }

    pub fn begin_request(&self, now: Instant) -> InRequest<'_> {
        self.activity.requests.fetch_add(1, Relaxed);
        self.note_progress(now);
        InRequest(self)
    }

    /// Counts a connection to an upstream against this client's address. `None` when there is no room for one.
    pub async fn hold_upstream(&self) -> Option<UpstreamHold<'_>> {
        let crowd = &self.crowd;
        if crowd.is_short(0) {
            let has_room = crowd.make_room(&mut crowd.register(), self.network);
            // Connections that were accepted should be served, so they may use some of the slack.
            if !has_room && crowd.held.load(Relaxed) >= crowd.budget + crowd.slack / 2 {
                return None;
            }
            Box::pin(crowd.settle()).await;
        }
        [&crowd.held, &*self.group_held].into_iter().for_each(|count| _ = count.fetch_add(1, Relaxed));
        Some(UpstreamHold(self))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        // Under the lock, so that it cannot be chosen to close after this has looked.
        let mut register = self.crowd.register();
        register.leave(self);
        self.crowd.held.fetch_sub(1, Relaxed);
        if self.activity.is_closing.load(Relaxed) {
            self.crowd.closing.fetch_sub(1, Relaxed);
            self.crowd.freed.notify_waiters();
        }
    }
}

impl Drop for InRequest<'_> {
    fn drop(&mut self) {
        self.0.activity.requests.fetch_sub(1, Relaxed);
    }
}

impl Drop for UpstreamHold<'_> {
    fn drop(&mut self) {
        [&self.0.crowd.held, &*self.0.group_held].into_iter().for_each(|count| _ = count.fetch_sub(1, Relaxed));
    }
}
