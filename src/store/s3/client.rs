//! Builds the SDK's client.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use aws_config::SdkConfig;
use aws_config::imds::region::ImdsRegionProvider;
use aws_config::meta::region::ProvideRegion;
use aws_config::profile::ProfileSet;
use aws_config::provider_config::ProviderConfig;
use aws_sdk_s3::config::retry::RetryConfig;
use aws_sdk_s3::config::timeout::TimeoutConfig;
use aws_sdk_s3::config::{
    Builder, IdentityCache, ProvideCredentials, Region, RequestChecksumCalculation, ResponseChecksumValidation,
    SharedCredentialsProvider, SharedHttpClient, StalledStreamProtectionConfig,
};
use aws_types::service_config::ServiceConfigKey;

use super::credentials::{Cache, Sources};
use super::endpoint::Endpoint;
use super::log::NoteReply;
use super::profile_files::{self, Profiles};
use super::proxy::Proxies;
use super::transport::http_client;
use super::{S3Store, aws};
use crate::error::{Error, Result, quoted};
use crate::store::StoreOptions;
use crate::store::variables::{Variables, require_clean};

impl S3Store {
    pub(in crate::store) async fn connect(bucket: String, prefix: String, options: &StoreOptions) -> Result<Self> {
        let variables = options.variables();
        let profiles = load_profiles(&variables).await?;
        let proxies = Proxies::read(&variables)?;
        let ca_bundle = options.ca_bundle.as_deref().or_else(|| profiles.get("ca_bundle").map(Path::new));
        let http = http_client(ca_bundle, &proxies)?;
        let region = configured_region(options, &variables, &profiles);
        require_clean("AWS_REGION", region.as_ref().map_or("", AsRef::as_ref))?;
        let sources = Sources::new(options, &variables, &profiles, http.clone(), region.clone())?;
        let shared = sources.load_config(http.clone()).await?;
        let url =
            options.endpoint.clone().or_else(|| configured_endpoint(&shared)).filter(|url| !url.trim().is_empty());
        let path_style = options.path_style.unwrap_or(url.is_some());
        let parse = |url| Endpoint::parse(url, setting_of(url, options, &variables), &bucket, path_style);
        let endpoint = url.as_deref().map(parse).transpose()?;
        let region = match region {
            Some(region) => region,
            None if endpoint.is_some() => Region::new("us-east-1"),
            None => region_of_instance(&variables, http).await?,
        };
        let on_aws = || format!("https://s3.{region}.{}", aws::partition(region.as_ref()).domain);
        let server = endpoint.as_ref().map_or_else(on_aws, Endpoint::server);
        let address = if path_style || endpoint.as_ref().is_some_and(Endpoint::is_ip_address) {
            server.clone()
        } else {
            server.replacen("://", &format!("://{bucket}."), 1)
        };
        let proxy = proxies.for_url(&address).map(ToString::to_string);
        tracing::info!(bucket, prefix, server, %region, path_style, proxy, "opened the store");
        let credentials = Arc::new(Cache::new(sources, options.timeout));
        // Retries and timeouts are ours: the SDK's would repeat a write that may have happened, or wait for ever.
        let mut config = Builder::from(&shared)
            .region(region)
            .force_path_style(path_style)
            .retry_config(RetryConfig::disabled())
            .timeout_config(TimeoutConfig::disabled())
            .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
            .credentials_provider(SharedCredentialsProvider::from(credentials.clone() as Arc<dyn ProvideCredentials>))
            .identity_cache(IdentityCache::no_cache())
            .interceptor(NoteReply)
            .interceptor(aws::ExpectOwner(options.bucket_owner.clone()))
            .request_checksum_calculation(RequestChecksumCalculation::WhenRequired)
            .response_checksum_validation(ResponseChecksumValidation::WhenRequired);
        config.set_endpoint_url(endpoint.as_ref().map(Endpoint::url));
        let client = aws_sdk_s3::Client::from_conf(config.build());
        Ok(Self {
            client,
            bucket,
            prefix,
            server,
            endpoint,
            proxy,
            credentials,
            options: options.clone(),
            created_at: OnceLock::new(),
            expiry_gaps: Mutex::default(),
            buffers: crate::store::buffers::Buffers::default(),
            checks_sha256: AtomicBool::new(false),
        })
    }
}

/// The region and the endpoint that are set, found without credentials or a request.
pub(super) async fn configured_place(options: &StoreOptions) -> Result<(Option<String>, Option<String>)> {
    let variables = options.variables();
    let profiles = load_profiles(&variables).await?;
    let of_variables = variables.get("AWS_ENDPOINT_URL_S3").or(variables.get("AWS_ENDPOINT_URL"));
    // A profile's `services` section is there to name endpoints, so its name stands in for one.
    let of_profile = profiles.get("endpoint_url").or(profiles.get("services"));
    let endpoint = options.endpoint.as_deref().or(of_variables).or(of_profile);
    let region = configured_region(options, &variables, &profiles).map(|region| region.to_string());
    require_clean("AWS_REGION", region.as_deref().unwrap_or_default())?;
    Ok((region, endpoint.map(Into::into)))
}

/// The SDK passes over a profile that it cannot read or find, and would then take AWS for the endpoint.
async fn load_profiles(variables: &Variables) -> Result<ProfileSet> {
    let profiles = Profiles::read(variables).await?.set;
    let name = profiles.selected_profile();
    if !matches!(name, "" | "default") && profiles.get_profile(name).is_none() {
        return Err(Error::settings(
            format!("there is no AWS profile {}", quoted(name)),
            if variables.is_isolated() {
                "Correct AWS_PROFILE, and name its files beside it, with AWS_CONFIG_FILE and AWS_SHARED_CREDENTIALS_FILE or with HOME."
            } else {
                "Correct AWS_PROFILE, and check that this user can read the AWS config file."
            },
        ));
    }
    Ok(profiles)
}

fn configured_region(options: &StoreOptions, variables: &Variables, profiles: &ProfileSet) -> Option<Region> {
    // A profile without a region takes that of its source profile.
    let of_profile = || profile_files::chain(profiles).find_map(|profile| profile.get("region"));
    let given = options.region.as_deref().or(variables.get("AWS_REGION")).or(variables.get("AWS_DEFAULT_REGION"));
    let name = given.or_else(of_profile)?.trim();
    (!name.is_empty()).then(|| Region::new(name.to_owned()))
}

async fn region_of_instance(variables: &Variables, http: SharedHttpClient) -> Result<Region> {
    let unset =
        || Error::settings("no AWS region is set", "Set AWS_REGION, or AWS_ENDPOINT_URL for a store of your own.");
    if variables.is_isolated() {
        return Err(unset());
    }
    let providers = ProviderConfig::without_region().with_http_client(http);
    ProvideRegion::region(&ImdsRegionProvider::builder().configure(&providers).build()).await.ok_or_else(unset)
}

/// The endpoint for S3 alone, else the one for all services, each from the environment or the profile.
fn configured_endpoint(shared: &SdkConfig) -> Option<String> {
    let key =
        ServiceConfigKey::builder().service_id("S3").env("AWS_ENDPOINT_URL").profile("endpoint_url").build().ok()?;
    shared.service_config().and_then(|config| config.load_config(key)).or_else(|| shared.endpoint_url().map(Into::into))
}

/// The setting that `url` came from.
fn setting_of(url: &str, options: &StoreOptions, variables: &Variables) -> &'static str {
    if options.endpoint.is_some() {
        return "StoreOptions::endpoint";
    }
    let holds_url = |name: &&str| variables.get(name) == Some(url.trim());
    ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"].into_iter().find(holds_url).unwrap_or("the AWS profile's endpoint_url")
}
