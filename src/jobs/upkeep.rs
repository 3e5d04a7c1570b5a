//! Background work: saving last-used times, and sweeping what has expired.

use std::sync::Arc;
use std::time::Duration;

use crate::actions::cdn::traffic;
use crate::actions::signing;
use crate::app::{App, Current};
use crate::clock;
use crate::model::{KeyUse, Session, Timestamp, Token};
use crate::store::{Cache, CachedToken, Record, StoreError, Tx};

const INTERVAL: Duration = Duration::from_secs(60);
const SHORT_INTERVAL: Duration = Duration::from_secs(10);
/// That sweep looks at every token, and those that it removes have long stopped working.
const ROUNDS_BETWEEN_TOKEN_SWEEPS: u64 = 60;
/// For this long, a caller is told that the token expired rather than that it is unknown.
const KEEP_EXPIRED: Duration = Duration::from_secs(24 * 3600);
/// For an instance that starts, which then counts them too.
const KEEP_GUESSES: Duration = Duration::from_secs(3600);
/// Small enough that a revocation never waits long behind one.
const BATCH: usize = 500;

/// Never returns.
pub async fn follow_store(app: Arc<App>) {
    app.store().follow(&app.config, || app.absorb_guesses()).await;
}

pub async fn run(current: Current) {
    let often = async {
        loop {
            tokio::time::sleep(SHORT_INTERVAL).await;
            let app = &current.load_full();
            save_often(app, session_precision(app)).await;
        }
    };
    let seldom = async {
        for round in 0_u64.. {
            tokio::time::sleep(INTERVAL).await;
            let app = &current.load_full();
            report("last-used times were not saved", save_last_used(app).await);
            report("sweep failed", sweep(app, clock::now()).await);
            if round % ROUNDS_BETWEEN_TOKEN_SWEEPS == 0 {
                report("sweep failed", sweep_tokens(app, clock::now()).await);
            }
        }
    };
    tokio::join!(often, seldom);
}

pub(super) async fn save_everything(app: &App) {
    save_often(app, Duration::ZERO).await;
    report("last-used times were not saved", save_last_used(app).await);
}

async fn save_often(app: &App, session_precision: Duration) {
    app.share_guesses().await;
    report("uses of sessions were not saved", save_session_use(app, session_precision).await);
    report("statistics were not saved", traffic::save(app).await);
}

/// Coarse, so that busy sessions are not all written again in every batch.
fn session_precision(app: &App) -> Duration {
    (app.config.session_lifetime() / 100).clamp(Duration::from_secs(1), INTERVAL)
}

fn report(what: &str, result: Result<(), StoreError>) {
    if let Err(error) = result {
        tracing::warn!(target: "gateway", %error, "{what}");
    }
}

async fn save_session_use(app: &App, precision: Duration) -> Result<(), StoreError> {
    let now = clock::now();
    let is_due = |id: &str| app.cache().sessions.get(id).is_none_or(|saved| now.since(saved.last_used) >= precision);
    for batch in app.session_use.take(is_due).chunks(BATCH).map(<[_]>::to_vec) {
        let save = move |tx: &mut Tx<'_>| {
            batch.iter().try_for_each(|(id, time)| {
                tx.edit(id.as_str(), |session: &mut Session| session.last_used = session.last_used.max(*time))
            })
        };
        app.store().write(save).await?;
    }
    Ok(())
}

async fn save_last_used(app: &App) -> Result<(), StoreError> {
    for batch in find_tokens(app, |cache| cache.tokens.with_unsaved_use()).await?.chunks(BATCH).map(<[_]>::to_vec) {
        let save = move |tx: &mut Tx<'_>| {
            for used in batch {
                // Read again, so that a token revoked meanwhile is not written back.
                if let Some(stored) = tx.get::<Token>(&used.key)? {
                    tx.put(&Token { last_used: used.last_used().max(stored.last_used), ..stored })?;
                }
            }
            Ok::<(), StoreError>(())
        };
        app.store().write(save).await?;
    }
    Ok(())
}

async fn sweep(app: &App, now: Timestamp) -> Result<(), StoreError> {
    app.throttle.sweep(now);
    app.passwords.sweep(now);
    app.routes.sweep(now);
    app.jwts.sweep(now);
    app.rate_limiters().for_each(|limiter| limiter.sweep(now));
    // What is deleted below is judged by the cache.
    app.catch_up().await?;
    let cache = app.cache();
    // Kept a day longer than needed, in case the clock is set back.
    delete(app, cache.revocations.all_where(|revocation| now.since(revocation.expires) > KEEP_EXPIRED)).await?;
    delete(app, cache.approvals.all_where(|approval| now.since(approval.expires) > KEEP_EXPIRED)).await?;
    delete(app, cache.cdn_tokens.all_where(|token| now >= token.expires)).await?;
    // With a margin for uses that are not saved yet.
    let lifetime = app.config.session_lifetime() + INTERVAL;
    let is_over = |session: &Session| {
        cache.accounts.get(session.account).is_none_or(|account| !session.is_live(&account, lifetime, now))
    };
    delete(app, cache.sessions.all_where(is_over)).await?;
    let oldest_needed = signing::published(app, now).first().map(|key| key.created);
    delete(
        app,
        cache.signing_keys.all_where(|key| key.used_for == KeyUse::IdToken && Some(key.created) < oldest_needed),
    )
    .await?;
    delete(app, cache.guesses.all_where(|guesses| now.since(guesses.at) > KEEP_GUESSES)).await?;
    delete(app, cache.traffic.all_where(|traffic| traffic.day + traffic::DAYS_KEPT < now.day())).await
}

async fn sweep_tokens(app: &App, now: Timestamp) -> Result<(), StoreError> {
    app.catch_up().await?;
    let find_dead = move |cache: &Cache| {
        cache.tokens.all_where(|token| {
            token.expires.is_some_and(|expires| now.since(expires) > KEEP_EXPIRED)
                || cache.accounts.get(token.account).is_none()
        })
    };
    delete(app, find_tokens(app, find_dead).await?.iter().map(|token| Arc::new(Token::clone(token))).collect()).await
}

/// On a thread of its own, as this one accepts connections and a large store takes a while.
async fn find_tokens(
    app: &App,
    find: impl FnOnce(&Cache) -> Vec<Arc<CachedToken>> + Send + 'static,
) -> Result<Vec<Arc<CachedToken>>, StoreError> {
    let core = Arc::clone(&app.core);
    let scan = tokio::task::spawn_blocking(move || find(core.cache()));
    scan.await.map_err(|error| StoreError::Unavailable(error.to_string()))
}

async fn delete<R: Record + Send + Sync + 'static>(app: &App, records: Vec<Arc<R>>) -> Result<(), StoreError> {
    for batch in records.chunks(BATCH) {
        let batch = batch.to_vec();
        let delete = move |tx: &mut Tx<'_>| {
            batch.iter().for_each(|record| tx.delete::<R>(record.id()));
            Ok::<(), StoreError>(())
        };
        app.store().write(delete).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::actions::access::Context;
    use crate::actions::tokens::{self, NewToken, first_start};
    use crate::config::Config;
    use crate::model::AccountId;
    use crate::policy::gate::op;
    use crate::store::DataDir;

    #[tokio::test]
    async fn the_sweep_removes_a_token_a_day_after_it_expires() {
        let dir = tempfile::tempdir().unwrap();
        let config = Config::parse("", &dir.path().join("w.toml")).unwrap();
        let lock = DataDir::new(&config.data_dir).try_lock().unwrap().unwrap();
        let app = App::open(config, lock).unwrap();
        let lasting = first_start::create_first_account(&app).await.unwrap().unwrap().token.key();
        let brief = NewToken { lifetime: Some(Duration::from_secs(60)), ..NewToken::default() };
        let grant = Context::operator(&app).on(AccountId(1)).authorize(op::CreateToken).await.unwrap();
        let (_, brief) = tokens::create(&app, grant, brief).await.unwrap();

        sweep_tokens(&app, brief.created.plus(KEEP_EXPIRED)).await.unwrap();
        assert!(app.cache().tokens.get(&brief.key).is_some());
        sweep_tokens(&app, brief.created.plus(KEEP_EXPIRED * 2)).await.unwrap();
        assert!(app.cache().tokens.get(&brief.key).is_none());
        assert!(app.cache().tokens.get(&lasting).is_some());
    }
}
