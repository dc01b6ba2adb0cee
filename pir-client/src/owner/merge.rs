//! Reads segments back and merges them, newest first.

use std::sync::Arc;

use msvc_core::Field;
use pir_protocol::{Geometry, with_field};
use pir_reader::layout::Content;
use pir_reader::layout::table::{KeyHasher, Layout};
use pir_reader::limits::TABLE_BYTES;
use pir_reader::manifest::{History, Manifest, Outline};
use pir_reader::{Call, Usage};

use super::Owner;
use super::read_back::consume;
use crate::Error;
use crate::dataset::{Census, Columns, Padding};
use crate::host::blocking;
use crate::sort::{Sorted, Sorter};
use crate::update::overlay::{Order, Overlay};

impl Owner {
    /// What is left of these neighbouring segments under `newer`, which is sorted by hash.
    pub(super) async fn merge(
        &self,
        call: &Call<'_>,
        newer: Option<Sorted>,
        segments: &[Arc<Manifest>],
        order: Order,
    ) -> Result<Sorted, Error> {
        let mut newer = newer.unwrap_or_else(|| Sorter::new(&self.scratch()).finish());
        for (index, segment) in segments.iter().enumerate() {
            let order = if index + 1 == segments.len() { order } else { Order::Hash };
            let field = segment.outline.geometry.field();
            newer = with_field!(field, F => self.overlay::<F>(call, newer, segment, order).await?);
        }
        Ok(newer)
    }

    async fn overlay<F: Field>(
        &self,
        call: &Call<'_>,
        newer: Sorted,
        segment: &Manifest,
        order: Order,
    ) -> Result<Sorted, Error> {
        let Outline { geometry, content: Content::Table(layout), .. } = &segment.outline else {
            return Err(call.wrong_kind().into());
        };
        let (hasher, is_oldest) =
            (KeyHasher::new(&layout.hash_secret), segment.outline.below().is_none());
        let (mut sorter, height) =
            (Sorter::new(&self.scratch()), geometry.shape().rows * F::PAYLOAD_BYTES);
        sorter.expect(geometry.share_bytes());
        consume::<F, _>(call, segment, &self.options, move |blocks| {
            let mut overlay = Overlay::new(hasher, newer, order, is_oldest, sorter)?;
            for block in blocks {
                block
                    .sum()
                    .into_payload()
                    .chunks(height)
                    .try_for_each(|column| overlay.column(column))?;
            }
            overlay.finish()
        })
        .await
    }
}

/// The outline and the columns of a new segment of the table that `like` describes.
pub(super) async fn lay_out(
    like: &Outline,
    layout: &Layout,
    records: Sorted,
    padding: Option<Padding>,
    mut history: History,
) -> Result<(Outline, Columns), Error> {
    let (scheme, field) = (like.geometry.scheme(), like.geometry.field());
    let (census, columns) = blocking(move || {
        let census = Census::of(&records)?;
        let columns = with_field!(field, F => match padding {
            Some(padding) => Columns::padded::<F>(records, &census, padding)?,
            None => Columns::fitted::<F>(records, &census)?,
        });
        Ok::<_, Error>((census, columns))
    })
    .await?;
    if census.bytes > TABLE_BYTES {
        return Err(Usage::TooLarge(pir_protocol::InvalidValue::Geometry).into());
    }
    history.keys = if padding.is_none() { census.groups } else { 0 };
    let layout = Layout {
        records: census.records,
        boundaries: columns.boundaries.clone(),
        ..layout.clone()
    };
    let geometry = Geometry::new(scheme, field, columns.shape()).map_err(Usage::TooLarge)?;
    let outline =
        Outline { geometry, seats: like.seats.clone(), content: Content::Table(layout), history };
    outline.check_size()?;
    Ok((outline, columns))
}
