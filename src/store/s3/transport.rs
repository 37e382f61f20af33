//! The HTTP client under the SDK: which authorities it trusts, and which requests it sends through a proxy.

use std::path::Path;

use aws_smithy_http_client::Connector;
use aws_smithy_http_client::proxy::ProxyConfig;
use aws_smithy_http_client::tls::{self, TlsContext, TrustStore};
use aws_smithy_runtime_api::client::http::{
    HttpClient, HttpConnector, HttpConnectorFuture, HttpConnectorSettings, SharedHttpClient, SharedHttpConnector,
};
use aws_smithy_runtime_api::client::orchestrator::HttpRequest;
use aws_smithy_runtime_api::client::runtime_components::RuntimeComponents;
use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;

use super::proxy::Proxies;
use crate::disk;
use crate::error::{Error, Result};

pub(super) fn http_client(ca_bundle: Option<&Path>, proxies: &Proxies) -> Result<SharedHttpClient> {
    let trust = match ca_bundle {
        Some(path) => TrustStore::empty().with_pem_certificate(usable_authorities(path)?),
        None => TrustStore::default(),
    };
    let context = TlsContext::builder().with_trust_store(trust).build();
    let context =
        context.map_err(|cause| Error::settings(format!("TLS cannot be set up: {cause}"), "Check AWS_CA_BUNDLE."))?;
    let direct = client_through(ProxyConfig::disabled(), context.clone());
    let proxied: Vec<_> =
        proxies.all().map(|proxy| (proxy.variable, client_through(proxy.config.clone(), context.clone()))).collect();
    if proxied.is_empty() {
        return Ok(direct);
    }
    Ok(SharedHttpClient::new(Router { proxies: proxies.clone(), direct, proxied }))
}

fn client_through(proxy: ProxyConfig, context: TlsContext) -> SharedHttpClient {
    aws_smithy_http_client::Builder::new().build_with_connector_fn(move |settings, components| {
        let mut connector = Connector::builder().proxy_config(proxy.clone());
        connector.set_connector_settings(settings.cloned());
        connector.set_sleep_impl(components.and_then(RuntimeComponents::sleep_impl));
        connector
            .tls_provider(tls::Provider::Rustls(tls::rustls_provider::CryptoMode::AwsLc))
            .tls_context(context.clone())
            .build()
    })
}

/// Chooses a way for each request, since the store and the token service may need different ones.
#[derive(Debug)]
struct Router<T> {
    proxies: Proxies,
    direct: T,
    /// By the variable that names the proxy.
    proxied: Vec<(&'static str, T)>,
}

impl HttpClient for Router<SharedHttpClient> {
    fn http_connector(&self, settings: &HttpConnectorSettings, components: &RuntimeComponents) -> SharedHttpConnector {
        let connector = |client: &SharedHttpClient| client.http_connector(settings, components);
        SharedHttpConnector::new(Router {
            proxies: self.proxies.clone(),
            direct: connector(&self.direct),
            proxied: self.proxied.iter().map(|(variable, client)| (*variable, connector(client))).collect(),
        })
    }
}

impl HttpConnector for Router<SharedHttpConnector> {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let wanted = self.proxies.for_url(request.uri()).map(|proxy| proxy.variable);
        let proxied = self.proxied.iter().find(|(variable, _)| Some(*variable) == wanted);
        proxied.map_or(&self.direct, |(_, connector)| connector).call(request)
    }
}

/// The bundle's certificates, printed anew. The SDK panics on any that it cannot use.
fn usable_authorities(path: &Path) -> Result<String> {
    let hint = "Point AWS_CA_BUNDLE at a PEM file with the certificate of the store's CA.";
    let text = disk::read_text(path, 16 << 20)
        .map_err(|cause| Error::settings(format!("AWS_CA_BUNDLE: {cause}"), hint).with_source(cause))?;
    let usable: Vec<_> = CertificateDer::pem_slice_iter(text.as_bytes())
        .map_while(Result::ok)
        .filter(|certificate| webpki::anchor_from_trusted_cert(certificate).is_ok())
        .map(|certificate| {
            format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", BASE64.encode(certificate))
        })
        .collect();
    if usable.is_empty() {
        return Err(Error::settings(
            format!("AWS_CA_BUNDLE: {} holds no readable PEM certificate", path.display()),
            hint,
        ));
    }
    Ok(usable.concat())
}
