//! A new segment's signatures, and a manifest for each who is to read it.

use std::path::Path;

use msvc_core::{Field, Matrix, VerificationKey};
use pir_protocol::internal::signature::Signer;
use pir_protocol::internal::{Identity, Secret, disk};
use pir_protocol::{FileError, Id, TableName, Version, with_field};
use pir_reader::internal::{Call, Envelope, Outline};
use rayon::prelude::*;

use super::home::Edit;
use super::{Owner, read_back};
use crate::Error;
use crate::host::blocking;

pub(super) struct Issue {
    owner: Identity,
    pub(super) table: TableName,
    pub(super) version: Version,
    pub(super) outline: Outline,
    /// The owner, and then the granted readers.
    readers: Vec<Secret>,
}

impl Owner {
    /// For the readers that the home knows of now.
    pub(super) fn issue(&self, edit: &Edit, envelope: Envelope<'_>, outline: Outline) -> Issue {
        let Envelope { table, version } = envelope;
        let granted = edit.state.readers_of(table).map(|reader| &reader.secret);
        let readers = [self.identity.secret()].into_iter().chain(granted).cloned().collect();
        Issue { owner: self.identity.clone(), table: table.clone(), version, outline, readers }
    }

    /// Writes the journal of the call's newest segment, with keys made from its shares.
    pub(super) async fn reissue(&self, edit: &Edit, call: &Call<'_>) -> Result<(), Error> {
        let (table, segment) = (&call.table, &call.manifest);
        let envelope = Envelope { table, version: segment.version };
        let issue = self.issue(edit, envelope, segment.outline.clone());
        let journal = self.home.journal(table);
        with_field!(segment.outline.geometry.field(), F => {
            let keys = read_back::keys::<F>(call, segment, issue.keys(), &self.options).await?;
            Ok(blocking(move || issue.write(keys, &journal)).await?)
        })
    }
}

impl Issue {
    /// Each reader has a verification key of its own, and any audience shares one more.
    pub(super) fn keys(&self) -> usize {
        self.readers.len() + usize::from(self.outline.signing.is_some())
    }

    /// The same blocks, with a signature in each column if there is an audience.
    pub(super) fn sign<F: Field, B: Iterator<Item = Result<Matrix<F>, Error>>>(
        &self,
        blocks: B,
    ) -> impl Iterator<Item = Result<Matrix<F>, Error>> + use<F, B> {
        let (signing, table) = (self.outline.signing, self.table.clone());
        let (signer, mut first) = (Signer::new(&self.owner), 0);
        blocks.map(move |block| {
            let Some(signing) = signing else { return block };
            let block = block?;
            let (shape, mut payload) = (block.shape(), block.into_payload());
            let columns = payload.par_chunks_mut(shape.rows * F::PAYLOAD_BYTES).enumerate();
            columns
                .for_each(|(index, column)| signing.sign(&signer, &table, first + index, column));
            first += shape.columns;
            Ok(Matrix::from_payload(shape, payload).expect("it has kept its shape"))
        })
    }

    /// The owner's manifest, sealed under `secret`.
    pub(super) fn pledge<F: Field>(&self, keys: &[VerificationKey<F>], secret: &Secret) -> Vec<u8> {
        let envelope = Envelope { table: &self.table, version: self.version };
        envelope.seal_whole(&self.outline, keys[0].as_bytes(), secret)
    }

    /// Replaces the folder `journal` with a file for each manifest.
    pub(super) fn write<F: Field>(
        &self,
        keys: Vec<VerificationKey<F>>,
        journal: &Path,
    ) -> Result<(), FileError> {
        disk::remove_folder(journal)?;
        disk::create_folder(journal)?;
        self.manifests(&keys)
            .try_for_each(|(id, sealed)| disk::write(&journal.join(id.to_string()), &sealed))
    }

    /// Each manifest, after the ID that it is kept under.
    pub(super) fn manifests<F: Field>(
        &self,
        keys: &[VerificationKey<F>],
    ) -> impl Iterator<Item = (Id, Vec<u8>)> {
        let envelope = Envelope { table: &self.table, version: self.version };
        let granted = self.readers.iter().zip(keys).map(move |(reader, key)| {
            let id = Identity::new(reader.clone()).id();
            let seal = if id == self.owner.id() { Envelope::seal_whole } else { Envelope::seal };
            (id, seal(envelope, &self.outline, key.as_bytes(), reader))
        });
        let shared = keys.get(self.readers.len()).into_iter();
        let shared =
            shared.flat_map(|key| [(Id::AUDIENCE, &[][..]), (Id::SHARED_KEY, key.as_bytes())]);
        granted.chain(
            shared.map(move |(id, key)| (id, envelope.sign(&self.outline, key, &self.owner))),
        )
    }
}
