//! Mutual TLS 1.3 on pinned raw public keys (RFC 7250): no certificates, resumption or 0-RTT.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
#[cfg(not(target_family = "wasm"))]
use rustls::crypto::aws_lc_rs as library;
#[cfg(target_family = "wasm")]
use rustls::crypto::ring as library;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::time_provider::TimeProvider;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error,
    PeerIncompatible, ServerConfig, SignatureScheme,
};
use zeroize::Zeroizing;

use crate::Id;
use crate::values::identity::Identity;
use crate::wire::ability::ALPNS;

/// The DER that precedes the 32 bytes of an Ed25519 public key, and of a seed (RFC 8410).
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const SEED_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// What a server makes of a key that a client has proved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Welcome {
    /// The handshake may succeed.
    Yes,
    /// The key is revoked, or is not the one that is expected.
    No,
    /// No grant names the key, and no table there has an audience. Its alert is `unknown_ca`.
    NoAudience,
}

impl From<bool> for Welcome {
    fn from(is_admitted: bool) -> Self {
        if is_admitted { Self::Yes } else { Self::No }
    }
}

pub(crate) fn client(identity: &Identity, server: Id) -> ClientConfig {
    let mut config = ClientConfig::builder_with_details(Arc::new(provider()), Arc::new(NoClock))
        .with_protocol_versions(&[&TLS13])
        .expect("the provider supports TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(Pinned::new(move |id| id == server))
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(key(identity))));
    config.alpn_protocols = ALPNS.map(Vec::from).into();
    config.resumption = Resumption::disabled();
    config.enable_sni = false;
    config
}

pub(crate) fn server<W: Into<Welcome>>(
    identity: &Identity,
    admits: impl Fn(Id) -> W + Send + Sync + 'static,
) -> ServerConfig {
    let mut config = ServerConfig::builder_with_details(Arc::new(provider()), Arc::new(NoClock))
        .with_protocol_versions(&[&TLS13])
        .expect("the provider supports TLS 1.3")
        .with_client_cert_verifier(Pinned::new(admits))
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(key(identity))));
    config.alpn_protocols = ALPNS.map(Vec::from).into();
    // A resumed session would skip the check of the client's key.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    config
}

pub(crate) fn id_of(public_key: &[u8]) -> Option<Id> {
    public_key.strip_prefix(PUBLIC_KEY_PREFIX)?.try_into().ok().map(Id)
}

/// Named, never the process's default: a program that links a second provider has none.
///
/// Its first choice of key exchange is X25519MLKEM768. Recorded traffic holds every share, so
/// it has to stay secret from a later quantum computer too.
#[cfg_attr(target_family = "wasm", allow(deprecated, reason = "it lacks ML-KEM, which is added"))]
fn provider() -> CryptoProvider {
    CryptoProvider {
        #[cfg(target_family = "wasm")]
        kx_groups: vec![&crate::transport::hybrid::X25519MlKem768],
        ..library::default_provider()
    }
}

fn key(identity: &Identity) -> Arc<CertifiedKey> {
    let private = Zeroizing::new([SEED_PREFIX, &*identity.seed()].concat());
    let signer = library::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&private[..]));
    let public = [PUBLIC_KEY_PREFIX, &identity.id().0].concat();
    Arc::new(CertifiedKey::new(vec![public.into()], signer.expect("this is an Ed25519 key")))
}

/// A pinned key has no dates, and rustls's own clock panics on a machine that is set before 1970.
#[derive(Debug)]
struct NoClock;

impl TimeProvider for NoClock {
    fn current_time(&self) -> Option<UnixTime> {
        Some(UnixTime::since_unix_epoch(Duration::ZERO))
    }
}

/// Accepts a peer whose key is admitted and who signs the handshake with that key.
struct Pinned {
    admits: Box<dyn Fn(Id) -> Welcome + Send + Sync>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Pinned {
    fn new<W: Into<Welcome>>(admits: impl Fn(Id) -> W + Send + Sync + 'static) -> Arc<Self> {
        let algorithms = provider().signature_verification_algorithms;
        Arc::new(Self { admits: Box::new(move |id| admits(id).into()), algorithms })
    }

    fn check_key(&self, key: &[u8], chain: &[CertificateDer<'_>]) -> Result<(), Error> {
        match id_of(key).filter(|_| chain.is_empty()).map_or(Welcome::No, &self.admits) {
            Welcome::Yes => Ok(()),
            Welcome::No => Err(CertificateError::ApplicationVerificationFailure.into()),
            Welcome::NoAudience => Err(CertificateError::UnknownIssuer.into()),
        }
    }
}

impl fmt::Debug for Pinned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pinned")
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = key.as_ref().into();
            rustls::crypto::verify_tls13_signature_with_raw_key(
                message,
                &key,
                signature,
                &self.algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check_key(key, chain).map(|()| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for Pinned {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check_key(key, chain).map(|()| ClientCertVerified::assertion())
    }

    verify_signatures!();
}
