//! Which tables are encrypted, and so can have a quota.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use pir_protocol::TableName;
use pir_protocol::internal::Scope;
use pir_reader::internal::{Call, Seen};

use super::Owner;
use crate::{Error, Usage};

impl Owner {
    /// Each encrypted table with its own quota, for the `pir` command.
    #[doc(hidden)]
    pub async fn quotas(&self) -> Result<BTreeMap<TableName, Option<NonZeroU64>>, Error> {
        self.quotas_in(&Scope::All).await
    }

    /// Refuses a credential's quota unless it would bind some table.
    pub(super) async fn require_encrypted(&self, scope: &Scope) -> Result<(), Error> {
        if self.quotas_in(scope).await?.is_empty() {
            Err(Usage::QuotaUnbound.into())
        } else {
            Ok(())
        }
    }

    /// It asks the servers only about a table whose manifest the home lacks.
    async fn quotas_in(
        &self,
        scope: &Scope,
    ) -> Result<BTreeMap<TableName, Option<NonZeroU64>>, Error> {
        let (state, mut quotas) = (self.home.state()?, BTreeMap::new());
        self.heed(&state);
        for (table, live) in Vec::from_iter(state.live().filter(|(table, _)| scope.covers(table))) {
            let manifest = match self.session.seen(table).await {
                Seen::Manifest(manifest) if manifest.version >= live.version => manifest,
                _ => Call::start(&self.session, table.clone()).await?.manifest,
            };
            let layout = manifest.outline.table().filter(|layout| layout.encryption.is_some());
            quotas.extend(layout.map(|layout| (table.clone(), layout.quota())));
        }
        Ok(quotas)
    }
}
