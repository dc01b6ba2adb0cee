//! Lets the fuzz targets reach the client's private decoders, with no server and no disk.

use msvc_core::{Field, Input, Matrix, Prime, Residue, Verified};
use pir_protocol::internal::Identity;
use pir_protocol::internal::stored::{self, Stored};
use pir_reader::Operand;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::numbers::Numbers;
use pir_reader::internal::place::Place;
use pir_reader::internal::table::Typed;
use pir_reader::internal::{Content, CredentialFile, Envelope, GrantedContents, Manifest, Role};

use crate::host::{ServersFile, ServersWithUrls};
use crate::owner::{
    DroppedFile, ExtendedState, FinishedFile, KeyFile, Note, Notes, State, StateWithEncryption,
    Terms, ledger_line, parse_ledger_line,
};
use crate::sort::Sorter;
use crate::{
    Dataset, Error, Export, Geometry, Kind, Record, Records, Scheme, TableName, Vector, Version,
};

/// A file's kind, its format, and a function that reads such a file and writes it again.
pub type StoredKind = (&'static str, u32, fn(&[u8]) -> Option<Vec<u8>>);

/// Every kind of file that an owner or a reader keeps, but for sealed manifests.
pub const STORED: [StoredKind; 13] = [
    kind::<KeyFile>(),
    kind::<State>(),
    kind::<ServersFile>(),
    kind::<ExtendedState>(),
    kind::<GrantedContents>(),
    kind::<CredentialFile>(),
    kind::<ServersWithUrls>(),
    kind::<DroppedFile>(),
    kind::<FinishedFile>(),
    kind::<Note>(),
    kind::<Notes>(),
    kind::<Terms>(),
    kind::<StateWithEncryption>(),
];

const fn kind<T: Stored>() -> StoredKind {
    (T::KIND, T::FORMAT, |file| {
        Some(stored::to_bytes(&stored::from_bytes::<T>(file).ok()?).to_vec())
    })
}

/// The words of `entry`, after it has been written as a line of `invitations` and read again.
pub fn invitation_line(entry: &str) -> Option<String> {
    assert!(parse_ledger_line(entry.as_bytes()).is_none_or(|_| entry.ends_with('\n')));
    Some(parse_ledger_line(ledger_line(entry).as_bytes())?.join(" "))
}

/// Whether `sealed` opens as the manifest of `party`, or as one that it has signed for the public.
pub fn opens(sealed: &[u8], party: &Identity, table: &TableName) -> bool {
    let (envelope, granted) =
        (Envelope { table, version: Version(1) }, Role::Granted(party.secret().clone()));
    [granted, Role::Public]
        .iter()
        .any(|role| Manifest::open(sealed, envelope, party.id(), role).is_ok())
}

/// The matrix that the servers would hold shares of.
pub fn entries<F: Field>(dataset: Dataset) -> Matrix<F> {
    let all = std::iter::once(0..dataset.shape.columns);
    dataset.entries.blocks(dataset.shape, all).next().unwrap().unwrap()
}

/// What a reader does before and after its query. A method of another [`Kind`] panics.
pub struct Layout {
    /// The scheme, field and shape.
    pub geometry: Geometry,
    content: Content,
}

impl Layout {
    /// From the plaintext of a manifest in this format.
    pub fn decode(plain: &[u8], format: u32) -> Option<Self> {
        let outline = Manifest::decode(plain, format, Version(u64::MAX), None)?.outline;
        Some(Self { geometry: outline.geometry, content: outline.content })
    }

    /// The one that loading `dataset` would put in a manifest.
    pub fn of(dataset: &Dataset) -> Result<Self, Error> {
        Ok(Self { geometry: dataset.geometry(Scheme::Four)?, content: dataset.content.clone() })
    }

    /// What it describes.
    pub fn kind(&self) -> Kind {
        self.content.kind()
    }

    /// Whether it is of a table with a kind of key.
    pub fn has_a_kind(&self) -> bool {
        matches!(&self.content, Content::Table(layout) if layout.matching.is_some())
    }

    /// Whether that kind's entries cover keys.
    pub fn matches(&self) -> bool {
        matches!(&self.content, Content::Table(layout) if layout.covers())
    }

    /// The records of `key`, in the column that `fetch` gives for a number.
    pub fn get<'a>(&self, key: &str, fetch: impl FnOnce(usize) -> &'a [u8]) -> Vec<Record> {
        let Content::Table(layout) = &self.content else { panic!("not a table") };
        let target = layout.locate(&layout.sought(&Typed::Keys.all(&[key])[0]));
        let hits = layout.find(&target, fetch(target.column)).into_hits(layout.kind());
        Vec::from_iter(hits.into_iter().flat_map(|hit| hit.records))
    }

    /// The records in the payload of `columns` columns.
    pub fn export(&self, payload: &[u8], columns: usize) -> Records {
        let Content::Table(layout) = &self.content else { panic!("not a table") };
        let mut sorter = Sorter::new(&std::env::temp_dir(), false);
        for column in payload.chunks(payload.len() / columns) {
            for (record, bytes) in
                Encoded::all(column).filter(|(record, _)| !record.is_tombstone() && !record.is_copy)
            {
                sorter.push(&Place::at(record.row), &[bytes]).unwrap();
            }
        }
        Export::new(layout, &sorter.finish().unwrap()).and_then(Records::gather).unwrap()
    }

    /// The product with `vector`, where `multiply` stands for the servers.
    pub fn apply(
        &self,
        vector: Vector,
        multiply: impl FnOnce(&Input<Prime>) -> Verified<Prime>,
    ) -> Result<Vec<String>, Error> {
        let Content::Matrix(layout) = &self.content else { panic!("not a matrix") };
        let vector = vector.read(self.geometry.shape().columns, layout.column_labels.clone())?;
        let mut numbers = Numbers::new(vector.name(), layout.is_modular(), None);
        vector.numbers().try_for_each(|(place, number)| numbers.push(place, number))?;
        layout.admit(&numbers)?;
        Ok(layout.decode(&multiply(&Input::from_scalars(numbers.residues())), &numbers))
    }

    /// The value at `point`, where `multiply` stands for the servers.
    pub fn evaluate(
        &self,
        point: &[(&str, &str)],
        multiply: impl FnOnce(&Input<Prime>) -> Verified<Prime>,
    ) -> Result<Residue, Error> {
        let Content::Polynomial(layout) = &self.content else { panic!("not a polynomial") };
        let point = layout.point(point, false)?;
        let value = layout.value(&point, &multiply(&layout.input(&point)));
        Ok(value.parse().expect("a residue is printed in decimal"))
    }
}
