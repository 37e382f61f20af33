//! What only AWS has: partitions, accounts, and buckets that belong to one.

use aws_sdk_s3::config::interceptors::BeforeTransmitInterceptorContextMut;
use aws_sdk_s3::config::{ConfigBag, Intercept, RuntimeComponents};
use aws_sdk_s3::error::BoxError;
use aws_smithy_runtime_api::client::orchestrator::Metadata;

/// AWS's `Server` header.
pub(in crate::store) const SOFTWARE: &str = "AmazonS3";

/// A group of regions with its own accounts, ARNs and domain.
pub(super) struct Partition {
    pub name: &'static str,
    pub domain: &'static str,
    regions: &'static str,
}

const PARTITIONS: [Partition; 3] = [
    Partition { name: "aws-us-gov", domain: "amazonaws.com", regions: "us-gov-" },
    Partition { name: "aws-cn", domain: "amazonaws.com.cn", regions: "cn-" },
    Partition { name: "aws-eusc", domain: "amazonaws.eu", regions: "eusc-" },
];
const USUAL: Partition = Partition { name: "aws", domain: "amazonaws.com", regions: "" };

pub(super) fn partition(region: &str) -> &'static Partition {
    PARTITIONS.iter().find(|partition| region.starts_with(partition.regions)).unwrap_or(&USUAL)
}

/// Whether `url` is one of S3's own addresses, such as a FIPS or a VPC endpoint. A server on EC2 or behind a load
/// balancer has a name in the same domain, without the `s3`.
pub(super) fn is_endpoint(url: &str) -> bool {
    let host = url.trim().parse::<http::Uri>().ok().and_then(|url| url.host().map(str::to_lowercase));
    host.is_some_and(|host| {
        PARTITIONS.iter().any(|partition| host.ends_with(&format!(".{}", partition.domain)))
            && host.split('.').any(|label| matches!(label, "s3" | "s3-fips"))
    })
}

pub(in crate::store) fn is_account(text: &str) -> bool {
    text.len() == 12 && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `bucket` has the form `NAME-ACCOUNT-REGION-an`, which only that account can create.
pub(super) fn is_account_regional(bucket: &str) -> bool {
    bucket.strip_suffix("-an").is_some_and(|name| name.split('-').skip(1).any(is_account))
}

/// Names the bucket's owner in every request, so that a new kind of request cannot forget to.
#[derive(Debug)]
pub(super) struct ExpectOwner(pub Option<String>);

impl Intercept for ExpectOwner {
    fn name(&self) -> &'static str {
        "ExpectOwner"
    }

    fn modify_before_signing(
        &self,
        context: &mut BeforeTransmitInterceptorContextMut<'_>,
        _: &RuntimeComponents,
        config: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let has_no_bucket =
            config.load::<Metadata>().is_some_and(|it| matches!(it.name(), "CreateBucket" | "ListBuckets"));
        if let Some(owner) = self.0.as_ref().filter(|_| !has_no_bucket) {
            context.request_mut().headers_mut().try_insert("x-amz-expected-bucket-owner", owner.clone())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_s3s_own_addresses_count_as_aws() {
        for url in [
            "https://s3.eu-west-1.amazonaws.com",
            "https://s3-fips.us-gov-west-1.amazonaws.com:443",
            "https://bucket.vpce-1a2b.s3.cn-north-1.vpce.amazonaws.com.cn",
        ] {
            assert!(is_endpoint(url), "{url}");
        }
        for url in ["http://127.0.0.1:9000", "https://s3.internal", "https://minio-1.eu-west-1.elb.amazonaws.com"] {
            assert!(!is_endpoint(url), "{url}");
        }
    }
}
