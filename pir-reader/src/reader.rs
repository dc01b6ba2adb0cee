//! The reader: lookups, matrix products and polynomial values, each private and verified.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use msvc_core::{Input, Prime, Verified};
use pir_protocol::internal::batch::{Batch, Form};
use pir_text::{Number, Place};

use crate::errors::usage::parse_name;
use crate::formats::credential::Contents;
use crate::layout::Content;
use crate::layout::table::{Asked, Typed};
use crate::lookup::answers::Answers;
use crate::lookup::call::{Call, Outcome};
use crate::lookup::question::Question;
use crate::session::Session;
use crate::{Credential, Error, Host, Product, Record, Snapshot, Usage};

/// More than it takes to turn one entry of a product into text.
const ROW_TIME: Duration = Duration::from_micros(2);

/// The numbers of a vector, in the order of a matrix's columns.
pub trait Operand {
    /// What a message calls it.
    fn name(&self) -> &str;

    /// Each number, with the place that a message gives for it.
    fn numbers(&self) -> impl ExactSizeIterator<Item = (Place, Number<'_>)>;
}

/// Asks the servers, and returns only what it has verified.
///
/// Clones share their manifests and their host.
///
/// # Errors
/// Each method gives [`Error::Lied`] or [`Error::Unavailable`] when some seat has no server
/// that answers truly, and [`Error::Usage`] for a name that is unknown or of another kind.
#[derive(Clone)]
pub struct Reader {
    #[doc(hidden)]
    pub session: Arc<Session>,
}

impl Reader {
    /// The reader that `credential` was made for.
    pub fn new(credential: Credential, host: Host) -> Self {
        let Contents { owner, role, servers, .. } = credential.0;
        Self { session: Session::new(owner, role, servers, host) }
    }

    /// The records of `key`, in file order. None at all is a verified "no such key".
    ///
    /// A table that matches gives those of every entry that covers it, the most specific first.
    pub async fn get(&self, table: &str, key: &str) -> Result<Vec<Record>, Error> {
        Ok(self.get_many(table, &[key]).await?.pop().unwrap_or_default())
    }

    /// The records of each key, all from one version of the table. Servers answer a thousand
    /// keys in a few passes, and learn only how many there are.
    pub async fn get_many(
        &self,
        table: &str,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        self.records(table, Typed::Keys.all(keys)).await
    }

    /// The same for passwords, each hashed here as the table's were.
    pub async fn get_passwords(
        &self,
        table: &str,
        passwords: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        self.records(table, Typed::Passwords.all(passwords)).await
    }

    async fn records(&self, table: &str, keys: Vec<Asked>) -> Result<Vec<Vec<Record>>, Error> {
        let answers = self.look_up(table, keys).await?;
        Ok(answers.into_records(&self.session, &false.into()).collect::<Result<_, _>>()?)
    }

    /// A result for each key by itself, with the entries that gave it.
    #[doc(hidden)]
    pub async fn look_up(&self, table: &str, keys: Vec<Asked>) -> Result<Answers, Error> {
        let mut snapshot = self.snapshot(table).await?;
        // An error that is the servers' fault names them itself.
        let fetched = snapshot.fetch(keys).await?;
        snapshot.finish();
        Ok(fetched.answers().await)
    }

    /// For a list whose results are too many to hold at once.
    pub async fn snapshot(&self, table: &str) -> Result<Snapshot<'_>, Error> {
        Ok(Snapshot::new(&self.session, Call::start(&self.session, parse_name(table)?).await?))
    }

    /// The names of the columns that make a table's key; none if it is keyed by position.
    pub async fn key_columns(&self, table: &str) -> Result<Vec<String>, Error> {
        let mut call = Call::start(&self.session, parse_name(table)?).await?;
        loop {
            if let Content::Table(layout) = &call.manifest.outline.content {
                return Ok(layout.key.clone());
            }
            if !call.refresh().await? {
                return Err(call.wrong_kind());
            }
        }
    }

    /// The product of a matrix and a vector, exactly. `read` is given the number of the matrix's
    /// columns and any labels of theirs, and makes the vector.
    pub async fn apply<V: Operand, E: From<Error>, R: Future<Output = Result<V, E>>>(
        &self,
        matrix: &str,
        read: impl FnOnce(usize, Option<Vec<String>>) -> R,
    ) -> Result<Product, E> {
        let call =
            Call::start_fresh(&self.session, parse_name(matrix).map_err(Error::from)?).await?;
        let first = call.manifest.clone();
        let Content::Matrix(layout) = &first.outline.content else {
            return Err(call.wrong_kind().into());
        };
        let labels = &layout.column_labels;
        let vector = read(first.outline.geometry.shape().columns, labels.clone()).await?;
        Ok(Self::multiply(call, vector, labels).await?)
    }

    async fn multiply(
        mut call: Call<'_>,
        vector: impl Operand,
        labels: &Option<Vec<String>>,
    ) -> Result<Product, Error> {
        loop {
            let manifest = call.manifest.clone();
            let layout = match &manifest.outline.content {
                Content::Matrix(layout)
                    if layout.column_labels == *labels
                        && vector.numbers().len() == manifest.outline.geometry.shape().columns =>
                {
                    layout
                }
                _ => return Err(Usage::Changed(call.table).into()),
            };
            let (input, decimals) = layout.encode(vector.name(), vector.numbers())?;
            if let Some(product) = multiply_one(&mut call, input).await? {
                let usual = ROW_TIME * manifest.outline.geometry.shape().rows as u32;
                let decode = async { layout.decode(&product, decimals) };
                let product = call.session.quietly(usual, decode).await;
                call.finish();
                return Ok(product);
            }
        }
    }

    /// The value of a polynomial modulo q, in decimal. `point` gives each variable a decimal integer.
    pub async fn evaluate(
        &self,
        polynomial: &str,
        point: &[(&str, &str)],
    ) -> Result<String, Error> {
        let mut call = Call::start_fresh(&self.session, parse_name(polynomial)?).await?;
        loop {
            let manifest = call.manifest.clone();
            let Content::Polynomial(layout) = &manifest.outline.content else {
                return Err(call.wrong_kind());
            };
            let point = layout.point(point)?;
            if let Some(product) = multiply_one(&mut call, point.input()).await? {
                let usual = ROW_TIME * manifest.outline.geometry.shape().rows as u32;
                let decode = async { point.value(&product).to_string() };
                let value = self.session.quietly(usual, decode).await;
                call.finish();
                return Ok(value);
            }
        }
    }

    /// Tells the servers that it is done. Call it before the process exits; until they notice,
    /// abandoned connections count against the reader's limit. It first waits a few
    /// milliseconds, so that its time does not show how long the last result took to decode.
    pub async fn close(self) {
        self.session.close().await;
    }
}

/// F·x on a version of one segment. `None` means that the call has moved to a newer version, for
/// which the input must be made again.
async fn multiply_one(
    call: &mut Call<'_>,
    input: Input<Prime>,
) -> Result<Option<Verified<Prime>>, Error> {
    let batch = Batch { geometry: call.manifest.outline.geometry, form: Form::Plain, keys: 1 };
    let Outcome { products, has_moved } = call.multiply(&[Question::product(batch, input)]).await?;
    Ok(products.into_iter().flatten().next().filter(|_| !has_moved))
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}
