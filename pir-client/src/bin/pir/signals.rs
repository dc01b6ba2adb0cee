//! Ctrl-C and SIGTERM, heard on a thread of their own, since a command's may be blocked.

use std::io;
use std::time::Duration;

use tokio::runtime::Builder;
use tokio::sync::oneshot;

use crate::failure::Failure;

/// How long a command has to clean up after a signal.
pub(crate) const CLEAN_UP: Duration = Duration::from_secs(2);

/// Completes on a signal. A command that has not ended after `patience` is ended, after `clean_up`.
pub(crate) fn watch(
    patience: Duration,
    clean_up: impl FnOnce() + Send + 'static,
) -> Result<oneshot::Receiver<()>, Failure> {
    let failed = Failure::system("watch for signals");
    let runtime = Builder::new_current_thread().enable_io().build().map_err(&failed)?;
    let signalled = {
        let _inside = runtime.enter();
        first_signal().map_err(&failed)?
    };
    let (notify, interrupted) = oneshot::channel();
    let wait = move || {
        runtime.block_on(signalled);
        let _ = notify.send(());
        std::thread::sleep(patience);
        clean_up();
        std::process::exit(Failure::INTERRUPTED.into());
    };
    std::thread::Builder::new().spawn(wait).map_err(&failed)?;
    Ok(interrupted)
}

#[cfg(unix)]
fn first_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn first_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
