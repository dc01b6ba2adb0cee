//! Loads and lookups on server processes, for one size of table.

use std::path::Path;

use pir_client::{FieldKind, Scheme};
use pir_protocol::internal::{ByteSize, Identity, Secret};

use super::deployment::Deployment;
use super::process::Process;
use super::row::{Against, Row};
use super::table::Table;
use super::timing::median;
use super::turns::{self, Client, Contender};
use super::{Arguments, bare, relay};
use crate::context::{Context, detached};
use crate::failure::Failure;

/// The loads that a ratio is taken from. Other rows have one.
const LOAD_ROUNDS: usize = 3;

/// Adds each row to `rows` as soon as it is measured, so that a failure loses no earlier one.
pub(super) async fn measure(
    size: ByteSize,
    arguments: &Arguments,
    context: &Context,
    rows: &mut Vec<Row>,
) -> Result<(), Failure> {
    let (folder, table) = Table::make(size, arguments.record_bytes, "", context).await?;
    let run = Run { size, table, arguments, context, folder: folder.path() };

    let with_schemes = |&field| arguments.schemes.iter().map(move |&scheme| (scheme, field));
    let (default, others): (Vec<_>, Vec<_>) = (arguments.fields.iter().flat_map(with_schemes))
        .partition(|&method| method == Default::default());
    run.baselines(!default.is_empty(), rows).await?;
    for method in others {
        rows.extend(run.by_itself(method).await?);
    }
    Ok(())
}

struct Run<'a> {
    size: ByteSize,
    table: Table,
    arguments: &'a Arguments,
    context: &'a Context,
    folder: &'a Path,
}

impl Run<'_> {
    /// The two baselines and, `with_ours`, the default scheme and field in turns with plain PIR.
    async fn baselines(&self, with_ours: bool, rows: &mut Vec<Row>) -> Result<(), Failure> {
        self.context.progress.spin(format!("{}: baselines", self.size));
        let table = self.table.clone();
        let (geometry, encoded_bytes) = detached(move || table.lay_out()).await?;
        let folder = tempfile::tempdir_in(self.folder).map_err(Failure::system("make a folder"))?;
        let (identity, threads) = (Identity::new(Secret::generate()), self.arguments.threads);
        let mut servers =
            Process::start_all("bare", 4, folder.path(), identity.id(), threads).await?;
        let addresses = servers.iter().map(|server| server.address.clone()).collect();
        let bare = bare::Client::new(addresses, identity, geometry.shape(), &self.table).await?;

        let row = self.row(Row::DIRECT, bare.store(1).await?);
        let direct = Contender { row, client: Client::Direct(&bare), servers: &mut servers[..1] };
        rows.extend(self.compare(FieldKind::Binary, vec![direct]).await?);

        let row = self.row(Row::PLAIN, bare.store(2).await?);
        let plain = Contender { row, client: Client::Plain(&bare), servers: &mut servers[..2] };
        if !with_ours {
            rows.extend(self.compare(FieldKind::Binary, vec![plain]).await?);
            return Ok(());
        }

        let mut deployment = self.deploy(Default::default()).await?;
        let (mut loads, mut bare_loads, mut owner_peak_bytes) = (Vec::new(), Vec::new(), None);
        for round in 0..LOAD_ROUNDS {
            if round > 0 {
                deployment.owner.drop_table(Table::NAME).await?;
            }
            bare_loads.push(bare.store(4).await?);
            let (took, peak) = deployment.load(&self.table, &[]).await?;
            loads.push(took);
            owner_peak_bytes = owner_peak_bytes.max(peak);
        }
        let row = Row { owner_peak_bytes, ..self.row(&deployment.method(), median(&loads)) };
        let reader = deployment.owner.reader().await?;
        let ours =
            Contender { row, client: Client::Ours(&reader), servers: &mut deployment.servers };
        rows.extend(self.compare(FieldKind::Binary, vec![plain, ours]).await?);

        let _relays = deployment.delay(&relay::Link::new(relay::ROUND_TRIP, f64::INFINITY)).await?;
        let delayed_ms = turns::latency(&self.table, &deployment.owner.reader().await?).await?;
        let ours = rows.last_mut().expect("each contender has a row");
        ours.against = Some(Against {
            encoded_bytes,
            share_bytes: geometry.share_bytes(),
            bare_load_ms: median(&bare_loads),
            round_trips: (delayed_ms - ours.p50_ms) / (relay::ROUND_TRIP.as_secs_f64() * 1e3),
        });
        Ok(())
    }

    async fn by_itself(&self, method: (Scheme, FieldKind)) -> Result<Vec<Row>, Failure> {
        let mut deployment = self.deploy(method).await?;
        let (load_ms, owner_peak_bytes) = deployment.load(&self.table, &[]).await?;
        let row = Row { owner_peak_bytes, ..self.row(&deployment.method(), load_ms) };
        let reader = deployment.owner.reader().await?;
        let ours =
            Contender { row, client: Client::Ours(&reader), servers: &mut deployment.servers };
        self.compare(method.1, vec![ours]).await
    }

    async fn deploy(&self, method: (Scheme, FieldKind)) -> Result<Deployment, Failure> {
        self.context.progress.spin(format!("{}: {}, {}", self.size, method.0, method.1));
        Deployment::start(method, self.arguments.threads, self.folder, self.context.options()).await
    }

    async fn compare(
        &self,
        field: FieldKind,
        contenders: Vec<Contender<'_>>,
    ) -> Result<Vec<Row>, Failure> {
        turns::compare(&self.table, field, self.arguments.lookups.get(), contenders).await
    }

    fn row(&self, method: &str, load_ms: f64) -> Row {
        Row { method: method.to_owned(), table_bytes: self.size.0, load_ms, ..Row::default() }
    }
}
