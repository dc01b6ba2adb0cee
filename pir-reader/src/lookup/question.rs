//! What one request asks of one segment, and ProbGen for it in each form.

use std::sync::Arc;

use msvc_core::internal::point;
use msvc_core::{Field, Input, Query, SecretBytes, prob_gen};
use pir_protocol::internal::batch::{Batch, Form};
use rand::CryptoRng;

pub(crate) struct Question<F: Field> {
    pub(crate) batch: Batch,
    inputs: Vec<Input<F>>,
    /// The column that each input selects, if the segment is a table's.
    pub(crate) columns: Vec<usize>,
    /// With buckets, the columns that each input has entries for.
    pub(crate) members: Option<Arc<[Vec<u32>]>>,
}

/// One attempt's shares of a question.
pub(crate) struct Sharing<F: Field> {
    pub(crate) batch: Batch,
    pub(crate) queries: Vec<Query<F>>,
    /// For short queries, the keys that stand for each query's shares.
    keys: Vec<[SecretBytes; 2]>,
}

impl<F: Field> Question<F> {
    pub(crate) fn products(batch: Batch, inputs: Vec<Input<F>>) -> Self {
        Self { batch, inputs, columns: Vec::new(), members: None }
    }

    pub(crate) fn columns(batch: Batch, wanted: &[Option<usize>]) -> Self {
        let (inputs, columns, members) = batch.units(wanted);
        Self { batch, inputs, columns, members: members.map(Into::into) }
    }

    pub(crate) fn share(&self, rng: &mut impl CryptoRng) -> Sharing<F> {
        let (batch, covering) = (self.batch, self.batch.geometry.scheme().covering());
        if batch.form != Form::Short {
            let queries = self.inputs.iter().map(|x| prob_gen(covering, x, rng)).collect();
            return Sharing { batch, queries, keys: Vec::new() };
        }
        const BINARY: &str = "a table with short queries is binary, and has two shares of x";
        let len = batch.geometry.shape().columns;
        let split =
            |&column| point::split(len, column, rng).expect("a layout gives only its own columns");
        let keys = Vec::from_iter(self.columns.iter().map(split));
        let expand = |key: &SecretBytes| Input::from_bytes(len, &point::expand(len, key)?);
        let query = |keys: &[_; 2]| {
            Query::from_shares(covering, keys.iter().map(expand).collect::<Result<_, _>>()?)
        };
        Sharing {
            batch,
            queries: keys.iter().map(|keys| query(keys).expect(BINARY)).collect(),
            keys,
        }
    }
}

impl<F: Field> Sharing<F> {
    /// All that `seat` is sent of it.
    pub(crate) fn for_seat(&self, seat: usize) -> SecretBytes {
        let sent = self.batch.geometry.scheme().covering().seat(seat).input_shares();
        let shares: Vec<&[u8]> = match self.batch.form {
            Form::Short => {
                self.keys.iter().flat_map(|keys| sent.iter().map(|&v| &keys[v][..])).collect()
            }
            _ => self
                .queries
                .iter()
                .flat_map(|query| query.for_seat(seat))
                .map(Input::as_bytes)
                .collect(),
        };
        let (mut body, mut end) = (SecretBytes::zeroed(self.batch.query_bytes(seat)), 0);
        for share in shares {
            body[end..][..share.len()].copy_from_slice(share);
            end += share.len();
        }
        body
    }
}
