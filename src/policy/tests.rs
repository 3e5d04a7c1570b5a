//! Properties of the whole decision.

use std::path::Path;

use http::{HeaderMap, Method};
use proptest::prelude::*;

use super::*;
use crate::model::{Account, AccountId, CidrList, Scopes, Timestamp, Token, TokenKey, TokenLimits};

const CONFIG: &str = r#"
    upstreams.app.servers = ["http://127.0.0.1:1"]
    routes = [
        { upstream = "app", path = "/", read = "public" },
        { upstream = "app", path = "/desk/keys", read = ["a.read"], write = ["a.write"] },
        { upstream = "app", path = "/desk/keys/open", read = "public" },
    ]
"#;

fn run(cache: &Cache, method: &Method, path: &str, token: Option<&str>) -> Result<Permit, Halt> {
    let config = Config::parse(CONFIG, Path::new("w.toml")).unwrap();
    let state = State {
        config: &config,
        routes: &Routes::new(&config),
        cache,
        key: &SecretKey::for_tests(),
        throttle: &Throttle::default(),
        jwts: &VerifiedJwts::default(),
        passwords: &PasswordMemo::default(),
    };
    let headers: HeaderMap =
        token.map(|token| (http::header::AUTHORIZATION, token.parse().unwrap())).into_iter().collect();
    let request = Request { headers: (&headers).into(), ..Request::for_tests(method, path) };
    decide(&request, &state, &mut Evaluation::default(), Timestamp::from_millis(1000))
}

fn scopes(name: &str) -> Scopes {
    vec![name.parse().unwrap()].try_into().unwrap()
}

fn cidr(admits: bool) -> CidrList {
    vec![if admits { "10.0.0.0/8" } else { "11.0.0.0/8" }.parse().unwrap()].try_into().unwrap()
}

#[test]
fn a_public_route_below_a_protected_one_is_open_only_as_written() {
    let cache = Cache::default();
    assert!(run(&cache, &Method::GET, "/desk/keys/open/a%2Fb;c", None).is_ok());
    for path in ["/desk/keys/OPEN", "/desk/keys/%6fpen", "/desk/keys//open", "/DESK/keys/OPEN", "/desk/keys/opened"] {
        assert!(run(&cache, &Method::GET, path, None).is_err(), "{path}");
    }
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    #[test]
    fn no_spelling_of_a_protected_path_is_public(
        path in "(/|//|//x/|///x/)(d|D|%64|%2544)e(s|S|%C5%BF)k(|;v=1|\\.|%20)(/|//|%2F|%252f|/;/)(k|%E2%84%AA)eys(|/x|%2fx|;x|%3Fx|%23x|\\.)"
    ) {
        prop_assert!(run(&Cache::default(), &Method::GET, &path, None).is_err());
    }

    #[test]
    fn a_token_is_admitted_exactly_when_every_restriction_holds(holds in prop::array::uniform7(prop::bool::weighted(0.85))) {
        let [unlocked, unexpired, writable, account_scope, token_scope, account_cidr, token_cidr] = holds;
        let cache = Cache::default();
        cache.insert(&Account {
            locked: !unlocked,
            scopes: scopes(if account_scope { "a.*" } else { "a.read" }),
            cidr: cidr(account_cidr),
            ..Account::new(AccountId(1), "alice".parse().unwrap(), Timestamp::EPOCH)
        });
        let limits = TokenLimits {
            read_only: !writable,
            cidr: cidr(token_cidr),
            scopes: Some(scopes(if token_scope { "*" } else { "b.*" })),
            ..TokenLimits::default()
        };
        cache.insert(&Token {
            key: TokenKey::of(b"secret"),
            account: AccountId(1),
            name: None,
            description: None,
            hint: Box::default(),
            limits: limits.into(),
            created: Timestamp::EPOCH,
            expires: Some(Timestamp::from_millis(1000 + u64::from(unexpired))),
            last_used: None,
        });
        let admitted = run(&cache, &Method::PUT, "/desk/keys/1", Some("Bearer secret")).is_ok();
        prop_assert_eq!(admitted, holds.iter().all(|held| *held));
    }
}
