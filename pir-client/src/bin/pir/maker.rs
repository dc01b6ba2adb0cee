//! Making a dataset on another thread, with a word on how far that has got.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use pir_client::{Dataset, Error, Input, TableOptions};

use crate::context::{Context, detached};

pub(crate) struct Maker {
    make: Box<dyn FnOnce() -> Result<Dataset, Error> + Send>,
    /// The size of the file, and how much of it has been read.
    gauge: Option<(u64, Arc<AtomicU64>)>,
    pub(crate) encrypts: bool,
}

impl Maker {
    pub(crate) fn new(make: impl FnOnce() -> Result<Dataset, Error> + Send + 'static) -> Self {
        Self { make: Box::new(make), gauge: None, encrypts: false }
    }

    pub(crate) fn table(input: Input, options: TableOptions) -> Self {
        let (gauge, encrypts) = (input.gauge(), options.encrypt_records);
        Self { gauge, encrypts, ..Self::new(move || Dataset::table(input, &options)) }
    }

    pub(crate) async fn run(self, context: &Context) -> Result<Dataset, Error> {
        let Self { make, mut gauge, encrypts } = self;
        context.progress.spin("Reading");
        let mut made = std::pin::pin!(detached(make));
        loop {
            if let Ok(outcome) = tokio::time::timeout(Duration::from_millis(200), &mut made).await {
                return outcome;
            }
            if gauge.take_if(|(size, done)| encrypts && done.load(Relaxed) >= *size).is_some() {
                context.progress.spin("Encrypting");
            }
            if let Some((size, done)) = &gauge {
                context.progress.advance(done.load(Relaxed).min(*size), *size);
            }
        }
    }
}
