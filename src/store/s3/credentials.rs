//! Where a store's credentials come from, and when they are loaded again.
//!
//! The SDK reads a profile's keys once, while agents rewrite that file. So each load here starts from the files.

use std::error::Error as StdError;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::ProfileSet;
use aws_config::{BehaviorVersion, SdkConfig};
use aws_credential_types::provider::error::CredentialsError;
use aws_credential_types::provider::future;
use aws_sdk_s3::config::{Credentials, ProvideCredentials, Region, SharedHttpClient};
use aws_sdk_s3::error::ErrorMetadata;
use jiff::Timestamp;
use tokio::sync::Mutex;

use super::outage::{LastRequest, Outage};
use super::profile_files::Profiles;
use crate::error::quoted;
use crate::retention::{Clock, SystemClock};
use crate::store::StoreOptions;
use crate::store::variables::{Variables, require_clean, stray_character};
use crate::{Error, ErrorKind, Result};

/// Credentials are renewed so long before they expire, which is the outage that they ride out.
const RENEW_AHEAD: Duration = Duration::from_mins(5);
const SHORTEST_USE: Duration = Duration::from_secs(1);
/// The wait after a load that brought nothing new.
const PAUSE: Duration = Duration::from_secs(30);
/// Answers that may pass, though their status is 400.
const SERVICE_FAULTS: &[&str] = &[
    "IdpCommunicationErrorException",
    "RequestLimitExceeded",
    "SlowDownException",
    "Throttling",
    "ThrottlingException",
];

/// All that the SDK may look at to find credentials.
#[derive(Debug)]
pub(super) struct Sources {
    given: Option<crate::store::Credentials>,
    variables: Variables,
    http: SharedHttpClient,
    region: Option<Region>,
    /// What to do if the profile's kind of source yields no credentials.
    hint: Option<&'static str>,
}

impl Sources {
    pub fn new(
        options: &StoreOptions,
        variables: &Variables,
        profiles: &ProfileSet,
        http: SharedHttpClient,
        region: Option<Region>,
    ) -> Result<Self> {
        let has = |name| variables.get(name).is_some();
        let names_any = options.credentials.is_some()
            || (has("AWS_ACCESS_KEY_ID") && has("AWS_SECRET_ACCESS_KEY"))
            || has("AWS_WEB_IDENTITY_TOKEN_FILE")
            || profiles.get_profile(profiles.selected_profile()).is_some();
        if variables.is_isolated() && !names_any {
            return Err(Error::new(
                ErrorKind::Permission,
                "this store's own settings hold no credentials, and it uses none from elsewhere",
                "Add AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to them, or AWS_PROFILE with its files.",
            ));
        }
        let hint = if profiles.get("login_session").is_some() {
            Some("If the session has ended, run `aws login` again as this user.")
        } else if profiles.get("sso_session").or(profiles.get("sso_start_url")).is_some() {
            Some("If the session has ended, run `aws sso login` again as this user.")
        } else if profiles.get("credential_process").is_some() {
            Some(
                "Run the profile's credential_process by hand to see why; its output may hold a secret, and is not shown.",
            )
        } else {
            None
        };
        Ok(Self { given: options.credentials.clone(), variables: variables.clone(), http, region, hint })
    }

    /// Reads the profile's files anew.
    pub async fn load_config(&self, http: SharedHttpClient) -> Result<SdkConfig> {
        // Left to itself the SDK asks the instance metadata address for a region, even with a custom endpoint.
        let mut loader = aws_config::defaults(BehaviorVersion::latest())
            .env(self.variables.to_map().into())
            .http_client(http)
            .region(RegionProviderChain::first_try(self.region.clone()));
        if let Some(key) = self.given.clone() {
            let key =
                Credentials::new(key.access_key_id, key.secret_access_key, key.session_token, None, "StoreOptions");
            loader = loader.credentials_provider(key);
        }
        let profiles = Profiles::read(&self.variables).await?;
        Ok(Box::pin(loader.profile_files(profiles.files).load()).await)
    }

    async fn load(&self, limit: Duration) -> Result<Credentials> {
        let last = LastRequest::default();
        let provider = self.load_config(last.watch(self.http.clone())).await?.credentials_provider();
        let provider = provider.ok_or_else(|| self.explain(&CredentialsError::not_loaded_no_source(), None))?;
        let loaded = tokio::time::timeout(limit, provider.provide_credentials()).await;
        let loaded = loaded.unwrap_or_else(|_| Err(CredentialsError::provider_timed_out(limit)));
        let credentials = loaded.map_err(|cause| self.explain(&cause, last.outage()))?;
        require_clean("AWS_ACCESS_KEY_ID", credentials.access_key_id())?;
        require_clean("AWS_SESSION_TOKEN", credentials.session_token().unwrap_or_default())?;
        tracing::info!(expires = expiry(&credentials).map(tracing::field::display), "loaded credentials");
        Ok(credentials)
    }

    /// A provider's own words may hold a secret, so only a token service's code is passed on.
    fn explain(&self, error: &CredentialsError, outage: Option<Outage>) -> Error {
        let first: &(dyn StdError + 'static) = error;
        let code = std::iter::successors(Some(first), |cause| (*cause).source()).find_map(code_of);
        let passing = |why: &str| {
            let hint = "Check the token service or the credential agent, then run the same command again.";
            Error::store_advising(format!("cannot load AWS credentials: {why}"), hint)
        };
        let refused = |why: String, hint| {
            let message = format!("no usable AWS credentials were found{why}");
            Error::new(ErrorKind::Permission, message, self.hint.unwrap_or(hint))
        };
        // A host without an instance role gets no answer from the metadata address, and never will.
        let outage = outage.filter(|_| !matches!(error, CredentialsError::CredentialsNotLoaded(_)));
        match (error, code, outage) {
            (CredentialsError::ProviderTimedOut(_), ..) => passing("their source did not answer in time"),
            (_, Some(code), _) if outage.is_some() || SERVICE_FAULTS.contains(&code.as_str()) => {
                passing(&format!("the token service answered {code}"))
            }
            (_, Some(code), _) => refused(
                format!(": the token service answered {}", quoted(&code)),
                "Check the role, and the credentials or the token that it starts from.",
            ),
            (_, None, Some(Outage::NoAnswer)) => passing("the token service cannot be reached"),
            (_, None, Some(Outage::Status(status))) => passing(&format!("the token service answered {status}")),
            (_, None, None) => refused(
                String::new(),
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE to a profile that exists.",
            ),
        }
    }
}

/// An error that the SDK has a type for shows its code only as the first word of its text.
fn code_of(cause: &(dyn StdError + 'static)) -> Option<String> {
    if let Some(metadata) = cause.downcast_ref::<ErrorMetadata>() {
        return metadata.code().map(Into::into);
    }
    let word: String = cause.to_string().chars().take_while(char::is_ascii_alphanumeric).collect();
    word.ends_with("Exception").then_some(word)
}

/// Carries our error through the SDK.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct LoadFailure(pub Error);

/// The credentials in use.
#[derive(Debug)]
pub(super) struct Cache {
    sources: Sources,
    timeout: Duration,
    /// Held during a load, so that many requests cause one.
    state: Mutex<State>,
    /// How often the credentials were replaced.
    generation: AtomicU64,
}

#[derive(Debug, Default)]
struct State {
    current: Option<Credentials>,
    /// No renewal ahead of time is tried before this.
    quiet_until: Option<Instant>,
    /// When a plain denial last made us load them.
    doubted_at: Option<Instant>,
}

impl Cache {
    pub fn new(sources: Sources, timeout: Duration) -> Self {
        Self { sources, timeout, state: Mutex::default(), generation: AtomicU64::new(0) }
    }

    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Relaxed)
    }

    /// After the store rejected the credentials of `generation`: whether there are others to try. Some stores answer an
    /// expired token with a plain denial, which is not `certain`, and must not cost a load each time.
    pub async fn renew(&self, generation: u64, certain: bool) -> bool {
        let mut state = self.state.lock().await;
        if self.generation() == generation && (certain || state.doubted_at.is_none_or(|time| time.elapsed() > PAUSE)) {
            state.doubted_at = Some(Instant::now());
            if let Err(error) = self.reload(&mut state).await {
                tracing::info!(%error, "the store rejects the credentials, and no others could be loaded");
            }
        }
        self.generation() != generation
    }

    pub async fn key_id(&self) -> Option<String> {
        Some(self.get().await.ok()?.access_key_id().into())
    }

    /// `text` without the secret key and the session token.
    pub async fn redact(&self, mut text: String) -> String {
        if let Some(current) = &self.state.lock().await.current {
            let secrets = [current.session_token().unwrap_or_default(), current.secret_access_key()];
            // A very short one would blot out ordinary words, and show itself by that.
            for secret in secrets.into_iter().filter(|secret| secret.len() >= 8) {
                text = text.replace(secret, "…");
            }
        }
        text
    }

    /// What looks pasted by mistake in the secret key. It is never refused for that, since a secret may be anything.
    pub fn stray_in_secret(&self) -> Option<String> {
        stray_character(self.state.try_lock().ok()?.current.as_ref()?.secret_access_key())
    }

    async fn get(&self) -> Result<Credentials> {
        let mut state = self.state.lock().await;
        let Some(current) = state.current.clone().filter(|current| !expires_within(current, Duration::ZERO)) else {
            return self.reload(&mut state).await;
        };
        if !expires_within(&current, RENEW_AHEAD) || state.quiet_until.is_some_and(|time| Instant::now() < time) {
            return Ok(current);
        }
        Ok(self.reload(&mut state).await.unwrap_or_else(|error| {
            tracing::info!(%error, "the credentials could not be renewed, and are used until they expire");
            current
        }))
    }

    async fn reload(&self, state: &mut State) -> Result<Credentials> {
        // Within the request's own timeout, so that the store is not blamed.
        let loaded = self.sources.load(self.timeout.mul_f64(0.75)).await;
        state.quiet_until = Some(Instant::now() + PAUSE);
        let loaded = loaded?;
        let old = state.current.replace(loaded.clone());
        if old.as_ref().is_none_or(|old| parts(old) != parts(&loaded)) {
            state.quiet_until = Some(Instant::now() + SHORTEST_USE);
            self.generation.fetch_add(old.is_some().into(), Ordering::Relaxed);
        }
        Ok(loaded)
    }
}

impl ProvideCredentials for Cache {
    fn provide_credentials<'a>(&'a self) -> future::ProvideCredentials<'a>
    where
        Self: 'a,
    {
        future::ProvideCredentials::new(async {
            self.get().await.map_err(|error| CredentialsError::provider_error(LoadFailure(error)))
        })
    }
}

fn parts(credentials: &Credentials) -> (&str, &str, Option<&str>) {
    (credentials.access_key_id(), credentials.secret_access_key(), credentials.session_token())
}

fn expiry(credentials: &Credentials) -> Option<Timestamp> {
    credentials.expiry()?.try_into().ok()
}

fn expires_within(credentials: &Credentials, span: Duration) -> bool {
    expiry(credentials).zip(SystemClock.now().checked_add(span).ok()).is_some_and(|(end, limit)| end <= limit)
}
