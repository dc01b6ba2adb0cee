//! Connections: how many there may be, how long they may idle, and how they end.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutWriter;

use super::routes::Routes;

/// How long the lookups that are under way get after a signal.
pub(crate) const DRAIN: Duration = Duration::from_secs(15);
/// Connections beyond those of the callers who may wait. Any more stay in the system's queue.
const SPARE_CONNECTIONS: usize = 4096;
/// Longer than clients keep a connection in their pools, so that they are the ones to close it.
const IDLE: Duration = Duration::from_secs(120);
/// A caller keeps its place until it has taken its reply, so one that stops reading is cut off.
const STALL: Duration = Duration::from_secs(30);
const HEAD_BYTES: usize = 64 << 10;

/// Gives the work that serves until `stop`, and that blocks its thread.
pub(super) fn start(
    socket: std::net::TcpListener,
    routes: Routes,
    stop: impl Future<Output = ()> + Send + 'static,
) -> io::Result<impl FnOnce() + Send> {
    allow_many_files();
    socket.set_nonblocking(true)?;
    // The standard library's queue holds 128, and a burst of callers past that would wait a second.
    socket2::SockRef::from(&socket).listen(SPARE_CONNECTIONS as i32)?;
    let runtime = Builder::new_multi_thread().thread_name("http").enable_all().build()?;
    let listener = {
        let _inside = runtime.enter();
        TcpListener::from_std(socket)?
    };
    Ok(move || {
        runtime.block_on(async {
            let open = GracefulShutdown::new();
            tokio::select! {
                () = accept(listener, Arc::new(routes), &open) => {}
                () = stop => {}
            }
            let _ = tokio::time::timeout(DRAIN, open.shutdown()).await;
        });
        runtime.shutdown_background();
    })
}

async fn accept(listener: TcpListener, routes: Arc<Routes>, open: &GracefulShutdown) {
    let places = Arc::new(Semaphore::new(routes.max_waiting + SPARE_CONNECTIONS));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(HEAD_BYTES);
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely: do not spin.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(STALL));
        let routes = routes.clone();
        let answer = move |request| routes.clone().answer(request).map(Ok::<_, Infallible>);
        let connection = http.serve_connection(TokioIo::new(Box::pin(stream)), service_fn(answer));
        tokio::spawn(open.watch(connection).map(|_| drop(place)));
    }
}

/// The usual soft limit is 1,024, which is fewer than the callers who may wait.
fn allow_many_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    }
}
