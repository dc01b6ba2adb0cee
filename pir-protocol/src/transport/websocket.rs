//! Carries a tunnel's packets on a WebSocket of this machine.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use crate::transport::quic::TUNNEL_PACKET;
use crate::transport::tunnel::{Packets, QUEUE};

/// How long the last packets may take to leave, once QUIC is done with the tunnel.
const GOODBYE: Duration = Duration::from_secs(2);

/// Bounds what a peer can make this end hold.
pub fn config() -> WebSocketConfig {
    let packet = usize::from(TUNNEL_PACKET);
    WebSocketConfig::default()
        .read_buffer_size(4 * packet)
        .write_buffer_size(QUEUE * packet)
        .max_write_buffer_size(2 * QUEUE * packet)
        .max_frame_size(Some(packet))
        .max_message_size(Some(packet))
}

/// Has each packet leave at once, and few wait in the kernel, where QUIC cannot see them.
pub fn tune(stream: &TcpStream) {
    // Both are wishes, without which it only works more slowly.
    let socket = SockRef::from(stream);
    let _ = socket.set_tcp_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(QUEUE as u32 * u32::from(TUNNEL_PACKET));
}

/// Goes on until either side ends.
pub async fn carry(
    socket: WebSocketStream<impl AsyncRead + AsyncWrite + Unpin>,
    mut packets: Packets,
) {
    let ((mut sink, mut stream), Packets { outgoing, incoming }) = (socket.split(), &mut packets);
    let send = async {
        let mut batch = Vec::new();
        while outgoing.recv_many(&mut batch, QUEUE).await > 0 {
            let mut messages =
                futures_util::stream::iter(batch.drain(..).map(Message::Binary).map(Ok));
            if sink.send_all(&mut messages).await.is_err() {
                // What the peer sent before it closed is still to be read.
                outgoing.close();
                std::future::pending::<()>().await;
            }
        }
    };
    let receive = async {
        while let Some(Ok(message)) = stream.next().await {
            if let Message::Binary(packet) = message
                && incoming.send(packet).await.is_err()
            {
                break;
            }
        }
    };
    // A peer that neither reads nor closes would hold up both of those for ever.
    let abandoned = async {
        incoming.closed().await;
        crate::transport::runtime::sleep(GOODBYE).await;
    };
    tokio::select! {
        () = abandoned => {}
        () = send => {}
        () = receive => {}
    }
    drop((sink, stream));
    packets.end().await;
}
