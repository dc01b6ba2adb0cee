//! A UDP relay on loopback that delays every packet, to count the round trips of a lookup.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use pir_protocol::ServerAddress;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

/// Large beside the jitter of a scan.
pub(super) const ROUND_TRIP: Duration = Duration::from_millis(500);

/// The address of a relay to `server` for one client. It ends with `tasks`.
pub(super) async fn start(
    server: &ServerAddress,
    tasks: &mut JoinSet<io::Result<()>>,
) -> io::Result<ServerAddress> {
    let socket = UdpSocket::bind("127.0.0.1:0").await?;
    let at = server.at.with_port(socket.local_addr()?.port());
    let upstream = SocketAddr::from(([127, 0, 0, 1], server.at.port()));
    tasks.spawn(async move {
        let (delay, mut delayed) = mpsc::channel(1 << 16);
        let receive = async {
            let (mut client, mut buffer) = (upstream, [0; 2048]);
            loop {
                let (len, from) = socket.recv_from(&mut buffer).await?;
                let to = if from == upstream { client } else { upstream };
                client = if from == upstream { client } else { from };
                // A full queue drops the packet, as a router would.
                let _ =
                    delay.try_send((Instant::now() + ROUND_TRIP / 2, to, buffer[..len].to_vec()));
            }
        };
        let send = async {
            while let Some((due, to, packet)) = delayed.recv().await {
                if due > Instant::now() {
                    sleep_until(due).await;
                }
                socket.send_to(&packet, to).await?;
            }
            Ok(())
        };
        tokio::select! { ended = receive => ended, ended = send => ended }
    });
    Ok(ServerAddress { id: server.id, at })
}
