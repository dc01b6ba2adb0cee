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
use crate::encrypted::{Sealer, Stack};
use crate::host::blocking;
use crate::sort::{Order, Sorted, Sorter};
use crate::update::overlay::Overlay;

impl Owner {
    /// What is left of these neighbouring segments under `newer`, which is as columns would have it.
    pub(super) async fn merge(
        &self,
        call: &Call<'_>,
        newer: Option<Sorted>,
        segments: &[Arc<Manifest>],
        order: Order,
    ) -> Result<Sorted, Error> {
        let mut newer = newer.map_or_else(|| Sorter::new(&self.scratch(), false).finish(), Ok)?;
        let layout = call.manifest.outline.table().ok_or_else(|| call.wrong_kind())?;
        if let Some(sealer) = Sealer::of(layout, &self.scratch()).filter(|_| !segments.is_empty()) {
            return self.merge_sealed(call, sealer, newer, segments, order).await;
        }
        for (index, segment) in segments.iter().enumerate() {
            let order = if index + 1 == segments.len() { order } else { Order::Place };
            let (outline, scratch) = (&segment.outline, self.scratch());
            let layout = outline.table().ok_or_else(|| call.wrong_kind())?;
            let mut overlay =
                Overlay::new(layout, newer, order, outline.below().is_none(), &scratch)?;
            overlay.sorter.expect(outline.geometry.share_bytes());
            let overlay = self.each_column(call, segment, overlay, Overlay::column).await?;
            newer = blocking(move || overlay.finish()).await?;
        }
        Ok(newer)
    }

    async fn merge_sealed(
        &self,
        call: &Call<'_>,
        sealer: Sealer,
        newer: Sorted,
        segments: &[Arc<Manifest>],
        order: Order,
    ) -> Result<Sorted, Error> {
        let mut stack = Stack::new(sealer);
        stack.sorter.expect(segments.iter().map(|one| one.outline.geometry.share_bytes()).sum());
        let begin = move || {
            let mut cursor = newer.cursor()?;
            while let Some((_, entry)) = cursor.read()? {
                stack.add(entry)?;
            }
            Ok::<_, Error>(stack)
        };
        let mut stack = blocking(begin).await?;
        for segment in segments {
            stack.end_layer();
            stack = self.each_column(call, segment, stack, Stack::add).await?;
        }
        let has_oldest = segments.iter().any(|one| one.outline.below().is_none());
        blocking(move || stack.finish(order, has_oldest)).await
    }

    /// Gives `taker` the records of each column of a segment, verified and in order.
    async fn each_column<T: Send + 'static>(
        &self,
        call: &Call<'_>,
        segment: &Manifest,
        mut taker: T,
        take: fn(&mut T, &[u8]) -> Result<(), Error>,
    ) -> Result<T, Error> {
        let (outline, geometry) = (segment.outline.clone(), segment.outline.geometry);
        with_field!(geometry.field(), F => {
            consume::<F, _>(call, segment, &self.options, move |blocks| {
                for block in blocks {
                    let payload = block.sum().into_payload();
                    let mut columns = payload.chunks(geometry.shape().rows * F::PAYLOAD_BYTES);
                    columns.try_for_each(|column| take(&mut taker, outline.records(column)))?;
                }
                Ok(taker)
            })
            .await
        })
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
