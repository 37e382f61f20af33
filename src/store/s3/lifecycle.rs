//! Lifecycle rules. A PUT replaces them all, so other people's are read first and written back.

use std::error::Error as _;
use std::slice::from_ref;
use std::time::Duration;

use aws_sdk_s3::types::{BucketLifecycleConfiguration, LifecycleRule, TransitionDefaultMinimumObjectSize};

use super::S3Store;
use super::failure::{Failure, one_of};
use super::policy::advice;
use super::request::{Call, RawReply, add_content_md5};
use super::rules::{Form, abort_uploads, fulfil, is_ours_for, rules_for, summary, unbuildable, with_filter};
use crate::store::backoff::Backoff;
use crate::store::{Expiry, ExpiryRule};
use crate::workers::locked;
use crate::{Error, Result};

const MOST_RULES: usize = 1000;
/// A read can be stale, and S3 has no conditional write for rules. So this many reads in a row must agree first.
const AGREEING_READS: u32 = 4;
const MOST_READS: u32 = 12;
const BETWEEN_READS: Duration = Duration::from_millis(100);
/// MinIO's own elements, which the SDK would drop from a rule that it writes back.
const UNKNOWN_TO_THE_SDK: [&str; 2] = ["<ExpiredObjectAllVersions>true", "<DelMarkerExpiration><Days>"];
/// What stores answer to an element that they do not know.
const REJECTIONS: [&str; 5] =
    ["InvalidArgument", "InvalidRequest", "MalformedXML", "NotImplemented", "XNotImplemented"];

fn failure_in(error: &Error) -> Option<&Failure> {
    error.source()?.downcast_ref()
}

/// Whether this error of a request about lifecycle rules says that the store has none at all.
pub(crate) fn means_no_lifecycle(error: &Error) -> bool {
    failure_in(error).is_some_and(|failure| failure.is(&["MethodNotAllowed", "NotImplemented", "XNotImplemented"]))
}

#[derive(Default)]
struct Configuration {
    rules: Vec<LifecycleRule>,
    smallest_transition: Option<TransitionDefaultMinimumObjectSize>,
    would_lose_elements: bool,
    is_minio: bool,
}

impl Configuration {
    /// Whether a rule of `earlier` is gone, other than one that we write.
    fn lacks_any_of(&self, earlier: &[LifecycleRule], prefixes: &[String]) -> bool {
        let is_here = |rule: &LifecycleRule| self.rules.iter().any(|other| other.id == rule.id);
        earlier.iter().any(|rule| !is_ours_for(rule, prefixes) && !is_here(rule))
    }

    /// What stays for ever under these rules, which do expire the objects of `wanted`.
    fn gaps(&self, wanted: &[Expiry]) -> Vec<String> {
        let mut gaps = Vec::new();
        if !wanted.iter().all(|expiry| fulfil(&self.rules, expiry, Form::WHOLE)) {
            gaps.push("the store does not keep the rule that clears delete markers, so each expired object leaves an empty marker behind".into());
        }
        // MinIO drops the action, but clears old uploads by itself.
        if !self.is_minio && !wanted.iter().all(|expiry| abort_uploads(&self.rules, &expiry.prefix)) {
            gaps.push("no rule of the store aborts unfinished uploads, so the parts of an interrupted one stay until that trail is archived again".into());
        }
        gaps
    }
}

/// Rules of ours to take out, by their prefixes, and the rules to put in.
struct Change {
    prefixes: Vec<String>,
    new: Vec<LifecycleRule>,
    /// Whether all that is lacking is a rule for markers, which some stores accept and then drop.
    is_minor: bool,
}

impl S3Store {
    pub(super) async fn read_rule_names(&self) -> Result<Vec<String>> {
        Ok(self.read_lifecycle().await?.rules.into_iter().map(|rule| rule.id.unwrap_or_default()).collect())
    }

    pub(super) async fn read_expiry_rules(&self) -> Result<Vec<ExpiryRule>> {
        Ok(self.read_lifecycle().await?.rules.iter().filter_map(summary).collect())
    }

    async fn read_lifecycle(&self) -> Result<Configuration> {
        let raw = RawReply::default();
        let request = self.client.get_bucket_lifecycle_configuration().bucket(&self.bucket);
        let send = |_| request.clone().customize().interceptor(raw.clone()).send();
        let call = Call::new("read the lifecycle rules of", "s3:GetLifecycleConfiguration", "");
        let Some(reply) = self.ask_unless(call, one_of(&["NoSuchLifecycleConfiguration"]), send).await? else {
            return Ok(Configuration::default());
        };
        Ok(Configuration {
            rules: reply.rules.unwrap_or_default(),
            smallest_transition: reply.transition_default_minimum_object_size,
            would_lose_elements: UNKNOWN_TO_THE_SDK.iter().any(|element| raw.mentions(element)),
            is_minio: raw.software().is_some_and(|name| name.starts_with("MinIO")),
        })
    }

    /// Writes as much of our rules as the store takes, and keeps a warning of the rest.
    pub(super) async fn write_expiry_rules(&self, wanted: &[Expiry]) -> Result<bool> {
        let mut outcome = self.write_in_form(wanted, Form::WHOLE).await;
        for form in &Form::ALL[1..] {
            if outcome.as_ref().err().and_then(failure_in).is_some_and(|failure| failure.is(&REJECTIONS)) {
                outcome = self.write_in_form(wanted, *form).await;
            }
        }
        let (has_changed, now) = outcome?;
        *locked(&self.expiry_gaps) = now.gaps(wanted);
        Ok(has_changed)
    }

    async fn write_in_form(&self, wanted: &[Expiry], form: Form) -> Result<(bool, Configuration)> {
        let rules = wanted.iter().map(|expiry| rules_for(expiry, form)).collect::<Result<Vec<_>>>()?;
        self.change_rules(|current| {
            let unmet = wanted.iter().zip(&rules).filter(|(expiry, _)| !fulfil(&current.rules, expiry, form));
            let (prefixes, new): (_, Vec<_>) =
                unmet.map(|(expiry, rules)| (expiry.prefix.clone(), rules.clone())).unzip();
            let is_minor = wanted.iter().all(|expiry| fulfil(&current.rules, expiry, Form::LEAST));
            Change { prefixes, new: new.concat(), is_minor }
        })
        .await
    }

    pub(super) async fn remove_expiry_rules(&self, prefixes: &[String]) -> Result<bool> {
        self.change_rules(|current| {
            let has_rule = |prefix: &&String| current.rules.iter().any(|rule| is_ours_for(rule, from_ref(prefix)));
            Change { prefixes: prefixes.iter().filter(has_rule).cloned().collect(), new: Vec::new(), is_minor: false }
        })
        .await
        .map(|(has_changed, _)| has_changed)
    }

    /// Writes until `needed` finds nothing left to change. Returns whether that changed anything, and the last read.
    async fn change_rules(&self, needed: impl Fn(&Configuration) -> Change) -> Result<(bool, Configuration)> {
        let first = self.read_lifecycle().await?;
        let prefixes = needed(&first).prefixes;
        if prefixes.is_empty() {
            return Ok((false, first));
        }
        let before = first.rules.clone();
        let mut current = self.settled_lifecycle(first, &prefixes).await?;
        let mut backoff = Backoff::default();
        let mut written_over: Option<Vec<LifecycleRule>> = None;
        loop {
            let change = needed(&current);
            if change.prefixes.is_empty() {
                return Ok((written_over.is_some(), current));
            }
            // Only new rules show a rival's write. A read that lacks one may be older than the one that we wrote over.
            let is_newer = |old: &Vec<_>| *old != current.rules && !current.lacks_any_of(old, &prefixes);
            if written_over.as_ref().is_none_or(is_newer) {
                self.put_lifecycle(&current, change).await?;
                written_over = Some(current.rules);
            }
            current = self.read_lifecycle().await?;
            if !needed(&current).prefixes.is_empty() && !backoff.wait().await {
                if needed(&current).is_minor {
                    let is_known = |rule| before.contains(rule);
                    return Ok((!current.rules.iter().all(is_known), current));
                }
                return Err(Error::store(
                    "the expiry rules were accepted but do not read back yet, which can take a store minutes",
                ));
            }
        }
    }

    /// Reads until the answers agree. If a rule comes and goes, nothing tells which answer is the stale one.
    async fn settled_lifecycle(&self, mut current: Configuration, prefixes: &[String]) -> Result<Configuration> {
        let mut agreeing = 1;
        for _ in 1..MOST_READS {
            tokio::time::sleep(BETWEEN_READS).await;
            let next = self.read_lifecycle().await?;
            if next.lacks_any_of(&current.rules, prefixes) {
                break;
            }
            agreeing = if next.rules == current.rules { agreeing + 1 } else { 1 };
            current = next;
            if agreeing == AGREEING_READS {
                return Ok(current);
            }
        }
        Err(Error::store_advising(
            "the bucket's lifecycle rules differ from one read to the next, so none were written",
            "Someone has just changed them. Wait a few minutes, then run the same command again.",
        ))
    }

    async fn put_lifecycle(&self, current: &Configuration, change: Change) -> Result<()> {
        if current.would_lose_elements {
            let message =
                "the bucket has a lifecycle rule with elements of MinIO's own, which writing our rules would drop";
            return Err(Error::settings(
                message,
                "Use a bucket of its own, or take that rule out, run `init`, and add it again.",
            ));
        }
        let kept = current.rules.iter().filter(|rule| !is_ours_for(rule, &change.prefixes)).cloned().map(with_filter);
        let rules: Vec<_> = kept.chain(change.new).collect();
        tracing::info!(prefixes = ?change.prefixes, rules = rules.len(), "writing the lifecycle rules");
        let call =
            Call::new("write the lifecycle rules of", "s3:PutLifecycleConfiguration", "").advising(advice::ADMIN);
        // No store takes a configuration without a rule.
        if rules.is_empty() {
            return self
                .ask(call, |_| self.client.delete_bucket_lifecycle().bucket(&self.bucket).send())
                .await
                .map(drop);
        }
        if rules.len() > MOST_RULES {
            return Err(Error::settings(
                format!("the bucket would have more than {MOST_RULES} lifecycle rules"),
                "Use fewer tiers, or another bucket.",
            ));
        }
        let configuration =
            BucketLifecycleConfiguration::builder().set_rules(Some(rules)).build().map_err(unbuildable)?;
        let request = (self.client.put_bucket_lifecycle_configuration().bucket(&self.bucket))
            .lifecycle_configuration(configuration)
            .set_transition_default_minimum_object_size(current.smallest_transition.clone());
        self.ask(call, |_| request.clone().customize().mutate_request(add_content_md5).send()).await.map(drop)
    }
}
