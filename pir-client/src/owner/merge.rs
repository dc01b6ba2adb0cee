//! Reads segments back and merges them, newest first.

use std::sync::Arc;

use msvc_core::Field;
use pir_protocol::{Geometry, with_field};
use pir_reader::Usage;
use pir_reader::internal::signed::Signing;
use pir_reader::internal::table::Layout;
use pir_reader::internal::{Call, Content, History, Manifest, Outline, TABLE_BYTES};

use super::Owner;
use super::read_back::consume;
use crate::Error;
use crate::dataset::{Census, Columns, Needs, Padding};
use crate::host::blocking;
use crate::sort::{Sorted, Sorter};
use crate::update::overlay::{Order, Overlay};

impl Owner {
    /// What is left of these neighbouring segments under `newer`, which is sorted by place.
    pub(super) async fn merge(
        &self,
        call: &Call<'_>,
        newer: Option<Sorted>,
        segments: &[Arc<Manifest>],
        order: Order,
    ) -> Result<Sorted, Error> {
        let mut newer = newer.map_or_else(|| Sorter::new(&self.scratch(), false).finish(), Ok)?;
        for (index, segment) in segments.iter().enumerate() {
            let order = if index + 1 == segments.len() { order } else { Order::Place };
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
        let outline = segment.outline.clone();
        let (layout, geometry) =
            (outline.table().ok_or_else(|| call.wrong_kind())?, outline.geometry);
        let is_oldest = outline.below().is_none();
        let mut overlay = Overlay::new(layout, newer, order, is_oldest, &self.scratch())?;
        overlay.sorter.expect(geometry.share_bytes());
        consume::<F, _>(call, segment, &self.options, move |blocks| {
            for block in blocks {
                let payload = block.sum().into_payload();
                let mut columns = payload.chunks(geometry.shape().rows * F::PAYLOAD_BYTES);
                columns.try_for_each(|column| overlay.column(outline.records(column)))?;
            }
            overlay.finish()
        })
        .await
    }
}

/// The outline and the columns of a new segment of the table that `like` describes. A small
/// one has a padding, and a segment that it rests on.
pub(super) async fn lay_out(
    like: &Outline,
    layout: &Layout,
    records: Sorted,
    small: Option<(Padding, &Outline)>,
    mut history: History,
) -> Result<(Outline, Columns), Error> {
    let (scheme, field) = (like.geometry.scheme(), like.geometry.field());
    let (audience, padding) = (like.audience(), small.map(|(padding, _)| padding));
    let below = small.and_then(|(_, below)| below.signing).map(|signing| signing.segment);
    let needs = Needs { audience, short_queries: layout.short_queries };
    let (census, columns) = blocking(move || {
        let census = Census::of(&records)?;
        let columns = with_field!(field, F => match padding {
            Some(padding) => Columns::padded::<F>(records, &census, needs, padding)?,
            None => Columns::fitted::<F>(records, &census, needs)?,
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
    let plain = Outline::new(geometry, like.seats.clone(), Content::Table(layout));
    let outline = Outline { history, signing: Signing::new(audience, below), ..plain };
    outline.check_size()?;
    Ok((outline, columns))
}
