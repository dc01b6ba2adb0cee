//! Giving a table back, verified.

use pir_reader::Usage;
use pir_reader::internal::{Call, Content, parse_name};

use super::Owner;
use crate::host::blocking;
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
}
