//! Compute on shares that are in memory: all of a segment's columns, or a worker's parts of them.

use std::io;
use std::num::NonZeroUsize;

use msvc_core::internal::hints::Sums;
use msvc_core::internal::point;
use msvc_core::{Backend, Field, Input, MatrixRef, Shape, compute_batch};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::{Refusal, with_field};

/// For each query of a request, its answer.
pub(crate) type Answers = Result<Vec<Vec<u8>>, Refusal>;

/// What one request asks of a segment.
pub(crate) struct Queries {
    pub(crate) batch: Batch,
    pub(crate) body: Vec<u8>,
}

/// A seat's shares of one segment.
pub(crate) struct Scan<'a> {
    pub(crate) seat: usize,
    pub(crate) shares: Vec<&'a [u8]>,
    /// Without one, the shares are whole.
    pub(crate) selection: Option<Selection>,
}

/// The parts that count. Any other columns in the shares are multiplied by zero.
pub(crate) struct Selection {
    pub(crate) part_columns: usize,
    /// For each part of the segment, its position in the shares.
    pub(crate) slots: Vec<Option<usize>>,
}

/// Threads to scan on. `None` is one for each core.
pub(crate) fn threads(count: Option<NonZeroUsize>) -> io::Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count.map_or(0, NonZeroUsize::get));
    pool.thread_name(|index| format!("scan-{index}")).build().map_err(io::Error::other)
}

impl Scan<'_> {
    /// One pass for several requests. One that is malformed does not spoil the others.
    /// One that [shares no pass](Batch::shares_a_pass) must be alone.
    pub(crate) fn answer(&self, requests: &[&Queries], backend: Backend) -> Vec<Answers> {
        let batch = requests[0].batch;
        let answers = match batch.shares_a_pass() {
            true => {
                with_field!(batch.geometry.field(), F => self.compute::<F>(requests, backend).ok())
            }
            false => self.gather(requests[0], backend).map(|answers| vec![Ok(answers)]),
        };
        answers.unwrap_or_else(|| vec![Err(Refusal::Malformed); requests.len()])
    }

    /// For the forms that read only the columns that they list.
    fn gather(&self, Queries { batch, body }: &Queries, backend: Backend) -> Option<Vec<Vec<u8>>> {
        let shares = self.matrices(*batch).ok()?;
        let place = self.selection.as_ref().map(|own| |column| own.place(column));
        let place = place.as_ref().map(|place| place as _);
        if let Some(buckets) = batch.buckets() {
            let seat = (batch.geometry.scheme().covering(), self.seat);
            return buckets.compute(seat, &shares, place, body, backend);
        }
        let (kind, groups) = batch.sums()?;
        let sums = Sums::from_bytes(kind, groups, batch.keys, body).ok()?;
        Some(vec![sums.compute(shares[0], place, backend).ok()?])
    }

    fn shape(&self, Batch { geometry, .. }: Batch) -> Shape {
        Shape { columns: self.shares[0].len() / geometry.column_bytes(), ..geometry.shape() }
    }

    fn matrices<F: Field>(&self, batch: Batch) -> Result<Vec<MatrixRef<'_, F>>, msvc_core::Error> {
        self.shares.iter().map(|share| MatrixRef::stored(self.shape(batch), share)).collect()
    }

    fn compute<F: Field>(
        &self,
        requests: &[&Queries],
        backend: Backend,
    ) -> Result<Vec<Answers>, msvc_core::Error> {
        let (batch, geometry) = (requests[0].batch, requests[0].batch.geometry);
        let (covering, columns) = (geometry.scheme().covering(), geometry.shape().columns);
        let per_query = covering.seat(self.seat).input_shares().len();
        let read = |bytes: &[u8]| {
            let whole = Input::<F>::from_bytes(columns, bytes).ok()?;
            let Some(selection) = &self.selection else { return Some(whole) };
            selection.slice(&whole, self.shape(batch).columns)
        };
        let parse = |Queries { batch, body }: &&Queries| -> Option<Vec<Input<F>>> {
            if batch.form == Form::Short {
                let keys = body.chunks(point::key_bytes(columns));
                return keys.map(|key| read(&point::expand(columns, key).ok()?)).collect();
            }
            body.chunks(geometry.input_bytes()).map(read).collect()
        };
        let parsed: Vec<_> = requests.iter().map(parse).collect();
        let inputs: Vec<&Input<F>> = parsed.iter().flatten().flatten().collect();
        let queries: Vec<_> = inputs.chunks(per_query).collect();

        let shares = self.matrices(batch)?;
        let mut answers =
            compute_batch(covering, self.seat, &shares, &queries, backend)?.into_iter();
        let deal = |inputs: &Option<Vec<_>>| {
            let count = inputs.as_ref().ok_or(Refusal::Malformed)?.len() / per_query;
            Ok(answers.by_ref().take(count).collect())
        };
        Ok(parsed.iter().map(deal).collect())
    }
}

impl Selection {
    /// Where a column of the segment is in the shares, if it counts.
    fn place(&self, column: u32) -> Option<u32> {
        let (part, offset) =
            (column as usize / self.part_columns, column as usize % self.part_columns);
        Some((self.slots[part]? * self.part_columns + offset) as u32)
    }

    /// The entries of `whole` for the parts that count, each at its place among `len` columns.
    fn slice<F: Field>(&self, whole: &Input<F>, len: usize) -> Option<Input<F>> {
        let (from, mut to) = (whole.as_bytes(), vec![0; Input::<F>::encoded_len(len)]);
        let bits = self.part_columns * F::SCALAR_BITS;
        for (part, slot) in self.slots.iter().enumerate() {
            let Some(slot) = slot else { continue };
            let end = (whole.len() * F::SCALAR_BITS).min((part + 1) * bits);
            for (source, target) in (part * bits..end).zip(slot * bits..) {
                to[target / 8] |= (from[source / 8] >> (source % 8) & 1) << (target % 8);
            }
        }
        Input::from_bytes(len, &to).ok()
    }
}
