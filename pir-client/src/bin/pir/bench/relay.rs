//! A UDP relay on loopback that delays every packet, and may limit their rate.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_protocol::ServerAddress;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// Large beside the jitter of a scan.
pub(super) const ROUND_TRIP: Duration = Duration::from_millis(500);

/// One client's link to all its servers.
#[derive(Clone)]
pub(super) struct Link {
    round_trip: Duration,
    bits_per_second: f64,
    /// When the way up, and the way down, have sent all that they have taken.
    free_at: Arc<Mutex<[Instant; 2]>>,
}

impl Link {
    pub(super) fn new(round_trip: Duration, bits_per_second: f64) -> Self {
        Self { round_trip, bits_per_second, free_at: Arc::new(Mutex::new([Instant::now(); 2])) }
    }

    /// When a packet arrives, unless it would wait for more than a round trip and so is dropped.
    fn admit(&self, is_down: bool, len: usize) -> Option<Instant> {
        /// Those of IPv4 and UDP.
        const HEADER_BYTES: usize = 28;
        let (now, mut free_at) = (Instant::now(), self.free_at.lock());
        let start = Some(free_at[usize::from(is_down)].max(now))
            .filter(|&at| at <= now + self.round_trip)?;
        let end = start
            + Duration::from_secs_f64(8.0 * (len + HEADER_BYTES) as f64 / self.bits_per_second);
        free_at[usize::from(is_down)] = end;
        Some(end + self.round_trip / 2)
    }
}

/// The address of a relay to `server` for one client at a time. It ends with `tasks`.
pub(super) async fn start(
    server: &ServerAddress,
    link: Link,
    tasks: &mut JoinSet<io::Result<()>>,
) -> io::Result<ServerAddress> {
    let socket = UdpSocket::bind("127.0.0.1:0").await?;
    let at = server.at.with_port(socket.local_addr()?.port());
    let upstream = SocketAddr::from(([127, 0, 0, 1], server.at.port()));
    tasks.spawn(async move {
        let ((up, ups), (down, downs)) = (mpsc::channel(1 << 16), mpsc::channel(1 << 16));
        let receive = async {
            let (mut client, mut buffer) = (upstream, [0; 2048]);
            loop {
                let (len, from) = socket.recv_from(&mut buffer).await?;
                let (way, to) = if from == upstream { (&down, client) } else { (&up, upstream) };
                client = if from == upstream { client } else { from };
                if let Some(due) = link.admit(from == upstream, len) {
                    // A full queue drops the packet, as a router would.
                    let _ = way.try_send((due, to, buffer[..len].to_vec()));
                }
            }
        };
        let send = async |mut delayed: mpsc::Receiver<(Instant, SocketAddr, Vec<u8>)>| {
            while let Some((due, to, packet)) = delayed.recv().await {
                if due > Instant::now() {
                    sleep_until(due).await;
                }
                socket.send_to(&packet, to).await?;
            }
            Ok(())
        };
        tokio::select! { ended = receive => ended, ended = send(ups) => ended, ended = send(downs) => ended }
    });
    Ok(ServerAddress { id: server.id, at })
}
