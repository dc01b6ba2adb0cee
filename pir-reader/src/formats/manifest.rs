//! All that a reader must know of one segment: its outline, and how to check its answers.

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use msvc_core::{Field, VerificationKey};
use pir_protocol::internal::limits;
use pir_protocol::{Id, Refusal, Version, with_field};

use crate::Fault;
use crate::formats::credential::Role;
use crate::formats::envelope::Envelope;
use crate::formats::outline::Outline;

/// A version: its own segment, and through that all the older ones.
pub struct Manifest {
    pub version: Version,
    pub outline: Outline,
    /// The version that it rests on.
    below: Option<Arc<Self>>,
    /// A `VerificationKey` in the outline's field.
    key: Option<Box<dyn Any + Send + Sync>>,
    /// For a reader of the audience: the owner, whose signature alone accepts a column.
    pub(crate) signer: Option<Id>,
    /// For such a reader, after a failure: the same manifest with the shared key, to name the liar.
    pub(crate) with_key: OnceLock<Arc<Self>>,
    /// Whether every seat has been asked for a newer version. No query is made until then.
    is_confirmed: AtomicBool,
}

impl Manifest {
    /// If it [rests on](Outline::below) another, it is of no use until it is joined to that.
    pub fn open(
        sealed: &[u8],
        envelope: Envelope<'_>,
        owner: Id,
        role: &Role,
    ) -> Result<Self, Fault> {
        let (format, plain) = envelope.open(sealed, owner, role)?;
        let signer = (!matches!(role, Role::Granted(_))).then_some(owner);
        // The owner wrote whatever opens, so what does not decode is of a later release.
        let manifest = Self::decode(&plain, format, envelope.version, signer);
        let manifest = manifest.ok_or(Fault::NewerManifest)?;
        if manifest.outline.seats_a_server_twice() {
            return Err(Fault::UnsafeManifest);
        }
        Ok(manifest)
    }

    pub fn decode(plain: &[u8], format: u32, version: Version, signer: Option<Id>) -> Option<Self> {
        let (len, rest) = plain.split_first_chunk()?;
        let (outline, key) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
        let outline = Outline::decode(outline, format).filter(|one| one.below() < Some(version))?;
        let (covering, shape) = (outline.geometry.scheme().covering(), outline.geometry.shape());
        let key: Option<Box<dyn Any + Send + Sync>> = match signer {
            Some(_) if key.is_empty() => None,
            _ => with_field!(outline.geometry.field(), F => {
                Some(Box::new(VerificationKey::<F>::from_bytes(covering, shape, key).ok()?))
            }),
        };
        let (below, with_key, is_confirmed) = Default::default();
        Some(Self { version, outline, below, key, signer, with_key, is_confirmed })
    }

    /// Joins it to the version that it names. A reader who has confirmed that one already sends
    /// queries to the same servers, so this one needs no confirming.
    pub(crate) fn on(self, below: Option<Arc<Self>>) -> Result<Arc<Self>, Fault> {
        let fits = |below: &Arc<Self>| {
            self.outline.fits_on(&below.outline) && below.segments().len() < limits::SEGMENTS
        };
        if self.outline.below() != below.as_ref().map(|below| below.version)
            || !below.iter().all(fits)
        {
            return Err(Fault::NewerManifest);
        }
        if below.as_ref().is_some_and(|below| below.is_confirmed()) {
            self.confirm();
        }
        Ok(Arc::new(Self { below, ..self }))
    }

    /// Its segments, newest first.
    pub fn segments(self: &Arc<Self>) -> Vec<Arc<Self>> {
        std::iter::successors(Some(self.clone()), |segment| segment.below.clone()).collect()
    }

    /// Unless replicas may lag, a version is on all its servers before its manifest exists, and one
    /// that was told to remove it since says so. Hence none of them can honestly claim never to have had it.
    pub fn explain(&self, fault: Fault) -> Fault {
        match fault {
            Fault::Refused(Refusal::OtherVersion { current: offered })
                if offered < self.version =>
            {
                match self.outline.allows_lag() {
                    true => Fault::Behind { offered, known: self.version },
                    false => Fault::Replay { offered, known: self.version },
                }
            }
            fault => fault,
        }
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        self.is_confirmed.load(Relaxed)
    }

    pub(crate) fn confirm(&self) {
        self.is_confirmed.store(true, Relaxed);
    }

    pub(crate) fn has_key(&self) -> bool {
        self.key.is_some()
    }

    /// The key in it. That of a granted reader, or of the owner, always has one.
    pub fn key<F: Field>(&self) -> Option<&VerificationKey<F>> {
        self.key.as_ref()?.downcast_ref()
    }
}
