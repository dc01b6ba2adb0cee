//! Giving a table, a matrix or a polynomial back, verified.

use msvc_core::{Matrix, Prime};
use pir_reader::Usage;
use pir_reader::internal::{Call, Content, parse_name};

use super::Owner;
use super::read_back::consume;
use crate::host::blocking;
use crate::numbers::{Layout, Numbers};
use crate::sort::Order;
use crate::{Error, Export, Records};

impl Owner {
    /// Every record of a table, verified, in memory. Each share needs one honest holder.
    pub async fn export(&self, name: &str) -> Result<Records, Error> {
        let export = self.export_stream(name).await?;
        blocking(move || Records::gather(export)).await
    }

    /// As [`export`](Self::export), for a table of any size. All of it is verified before this
    /// returns, and sorted in a [scratch file](crate::Options::scratch) if it is large.
    pub async fn export_stream(&self, name: &str) -> Result<Export, Error> {
        let table = parse_name(name)?;
        self.finish_pending_if_idle().await?;
        let mut call = Call::start_fresh(&self.session, table).await?;
        call.require_newest()?;
        loop {
            let manifest = call.manifest.clone();
            let Content::Table(layout) = &manifest.outline.content else {
                return Err(call.wrong_kind().into());
            };
            match self.merge(&call, None, &manifest.segments(), Order::Row).await {
                Ok(records) => {
                    call.finish();
                    return Export::new(layout, &records);
                }
                Err(error @ (Error::File(_) | Error::Usage(Usage::DiskTooSmall { .. }))) => {
                    return Err(error);
                }
                // The error may be that of a version that has since been replaced.
                Err(error) => call.recover().await.map_err(|_| error)?,
            }
        }
    }

    /// Every entry of a matrix or of a polynomial, verified, for the `pir` command.
    #[doc(hidden)]
    pub async fn export_numbers(&self, name: &str) -> Result<Numbers, Error> {
        let call = Call::start_fresh(&self.session, parse_name(name)?).await?;
        let (geometry, layout) = (
            call.manifest.outline.geometry,
            match &call.manifest.outline.content {
                Content::Matrix(layout) => Layout::Matrix(layout.clone()),
                Content::Polynomial(layout) => Layout::Polynomial(layout.clone()),
                Content::Table(_) => return Err(call.wrong_kind().into()),
            },
        );
        let gather = consume::<Prime, _>(&call, &call.manifest, &self.options, move |blocks| {
            let mut entries = Matrix::zero(geometry.shape()).expect("the owner has loaded it");
            let mut first = 0;
            for block in blocks.map(|block| block.sum()) {
                for (row, column) in (0..block.shape().columns)
                    .flat_map(|at| (0..block.shape().rows).map(move |row| (row, at)))
                {
                    entries.set(row, first + column, block.get(row, column));
                }
                first += block.shape().columns;
            }
            Ok(entries)
        });
        let entries = gather.await?;
        call.finish();
        Ok(Numbers { entries, layout })
    }
}
