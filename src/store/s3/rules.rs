//! What our lifecycle rules say, and what anyone's rules do.

use aws_sdk_s3::types::{
    AbortIncompleteMultipartUpload, ExpirationStatus, LifecycleExpiration, LifecycleRule, LifecycleRuleFilter,
    NoncurrentVersionExpiration,
};
use serde_json::{Value, json};

use crate::store::{Expiry, ExpiryRule};
use crate::{Error, Result};

const DAYS_FOR_AN_UPLOAD: i32 = 7;

/// Which of the lesser parts of our rules to write. Without them, only empty markers and unfinished uploads stay.
#[derive(Clone, Copy)]
pub(super) struct Form {
    pub aborts: bool,
    pub markers: bool,
}

impl Form {
    pub const WHOLE: Self = Self { aborts: true, markers: true };
    pub const LEAST: Self = Self { aborts: false, markers: false };
    /// The best first. `StorageGRID` knows no abort action, and Scaleway no rule for markers.
    pub const ALL: [Self; 4] =
        [Self::WHOLE, Self { aborts: false, markers: true }, Self { aborts: true, markers: false }, Self::LEAST];
}

/// The rules for `wanted`, as `aws s3api put-bucket-lifecycle-configuration` takes them.
pub(crate) fn lifecycle_json(wanted: &[Expiry]) -> Result<String> {
    let rules = wanted.iter().map(|expiry| rules_for(expiry, Form::WHOLE)).collect::<Result<Vec<_>>>()?.concat();
    Ok(format!("{:#}\n", json!({"Rules": rules.iter().map(to_json).collect::<Vec<_>>()})))
}

/// Knows only the elements that `rules_for` sets.
fn to_json(rule: &LifecycleRule) -> Value {
    let prefix = rule.filter().and_then(LifecycleRuleFilter::prefix);
    let mut value = json!({"ID": rule.id(), "Status": rule.status.as_str(), "Filter": {"Prefix": prefix}});
    value["Expiration"] = match rule.expiration().and_then(LifecycleExpiration::days) {
        Some(days) => json!({"Days": days}),
        None => json!({"ExpiredObjectDeleteMarker": true}),
    };
    if let Some(expiration) = rule.noncurrent_version_expiration() {
        value["NoncurrentVersionExpiration"] = json!({"NoncurrentDays": expiration.noncurrent_days});
    }
    if let Some(abort) = rule.abort_incomplete_multipart_upload() {
        value["AbortIncompleteMultipartUpload"] = json!({"DaysAfterInitiation": abort.days_after_initiation});
    }
    value
}

pub(super) fn is_ours_for(rule: &LifecycleRule, prefixes: &[String]) -> bool {
    prefixes.iter().any(|prefix| ExpiryRule::is_own_id(rule.id().unwrap_or_default(), prefix))
}

/// Whether `rules` have the effect of ours for `expiry`, under whatever names and in however many parts, and none that
/// bears our name has been changed to do anything else.
pub(super) fn fulfil(rules: &[LifecycleRule], expiry: &Expiry, form: Form) -> bool {
    let all: Vec<_> = rules.iter().filter_map(summary).collect();
    let is_exact = |rule: &&ExpiryRule| rule.prefix == expiry.prefix && !rule.narrowed;
    let is_unchanged = |rule: &ExpiryRule| {
        is_exact(&rule)
            && !rule.transitions
            && rule.days.is_none_or(|days| days == expiry.days)
            && rule.noncurrent_days.is_none_or(|days| days == 1)
    };
    let exact = || all.iter().filter(is_exact);
    all.iter().filter(|rule| rule.is_ours_for(&expiry.prefix)).all(is_unchanged)
        && exact().any(|rule| rule.days == Some(expiry.days))
        && exact().any(|rule| rule.noncurrent_days == Some(1))
        && (!form.markers || exact().any(|rule| rule.clears_markers))
}

/// Whether any rule aborts the unfinished uploads under `prefix`.
pub(super) fn abort_uploads(rules: &[LifecycleRule], prefix: &str) -> bool {
    let aborting = rules.iter().filter(|rule| rule.abort_incomplete_multipart_upload.is_some());
    aborting.filter_map(summary).any(|rule| rule.covers(prefix))
}

pub(super) fn unbuildable(cause: impl std::fmt::Display) -> Error {
    Error::settings(format!("the expiry rules cannot be built: {cause}"), "Check the tiers.")
}

/// Two rules, since AWS refuses to clear delete markers in a rule that has days.
pub(super) fn rules_for(expiry: &Expiry, form: Form) -> Result<Vec<LifecycleRule>> {
    let rule = |purpose: &str| {
        LifecycleRule::builder()
            .id(ExpiryRule::own_id(purpose, &expiry.prefix))
            .status(ExpirationStatus::Enabled)
            .filter(LifecycleRuleFilter::builder().prefix(&expiry.prefix).build())
    };
    let expire = rule(ExpiryRule::EXPIRE)
        .expiration(LifecycleExpiration::builder().days(expiry.days.try_into().map_err(unbuildable)?).build())
        .noncurrent_version_expiration(NoncurrentVersionExpiration::builder().noncurrent_days(1).build())
        .set_abort_incomplete_multipart_upload(
            form.aborts
                .then(|| AbortIncompleteMultipartUpload::builder().days_after_initiation(DAYS_FOR_AN_UPLOAD).build()),
        );
    let markers =
        rule(ExpiryRule::MARKERS).expiration(LifecycleExpiration::builder().expired_object_delete_marker(true).build());
    [expire].into_iter().chain(form.markers.then_some(markers)).map(|rule| rule.build().map_err(unbuildable)).collect()
}

/// AWS refuses rules with the old rule-level prefix beside rules with a filter.
#[expect(deprecated, reason = "other people's rules may still use the old form")]
pub(super) fn with_filter(mut rule: LifecycleRule) -> LifecycleRule {
    let prefix = rule.prefix.take();
    if rule.filter.as_ref().is_none_or(|filter| *filter == LifecycleRuleFilter::builder().build()) {
        rule.filter = Some(LifecycleRuleFilter::builder().prefix(prefix.unwrap_or_default()).build());
    }
    rule
}

/// Leaves out the abort action, which MinIO drops.
pub(super) fn summary(rule: &LifecycleRule) -> Option<ExpiryRule> {
    let rule = with_filter(rule.clone());
    let (filter, expiration) = (rule.filter()?, rule.expiration());
    let all = filter.and();
    if rule.status != ExpirationStatus::Enabled || filter.tag.is_some() || all.is_some_and(|all| !all.tags().is_empty())
    {
        return None;
    }
    let positive = |days: Option<i32>| u64::try_from(days?).ok().filter(|days| *days > 0);
    let sizes = [
        filter.object_size_greater_than,
        filter.object_size_less_than,
        all.and_then(|all| all.object_size_greater_than),
        all.and_then(|all| all.object_size_less_than),
    ];
    Some(ExpiryRule {
        id: rule.id().unwrap_or_default().into(),
        prefix: filter.prefix().or_else(|| all?.prefix()).unwrap_or_default().into(),
        narrowed: sizes.into_iter().flatten().any(|size| size > 0),
        days: expiration.and_then(|expiration| positive(expiration.days).or(expiration.date.map(|_| 0))),
        noncurrent_days: rule
            .noncurrent_version_expiration()
            // A key of ours has one version, which a rule that spares the newest never removes.
            .filter(|expiration| positive(expiration.newer_noncurrent_versions).is_none())
            .and_then(|expiration| positive(expiration.noncurrent_days)),
        clears_markers: expiration.is_some_and(|expiration| expiration.expired_object_delete_marker == Some(true)),
        transitions: !rule.transitions().is_empty() || !rule.noncurrent_version_transitions().is_empty(),
    })
}
