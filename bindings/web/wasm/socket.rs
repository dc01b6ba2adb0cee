//! The tunnel, on a browser's WebSocket.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use js_sys::{ArrayBuffer, Uint8Array};
use pir_protocol::internal::Identity;
use pir_protocol::internal::quic::{self, Carrier, TUNNEL_PACKET};
use pir_protocol::internal::runtime::{spawn, within};
use pir_protocol::internal::tunnel::{self, Packets};
use pir_protocol::{LinkError, ServerAddress};
use pir_reader::Tried;
use pir_reader::quic::{Dialer, Unconnected};
use quinn::Connection;
use send_wrapper::SendWrapper;
use tokio::sync::mpsc;
use wasm_bindgen::prelude::*;
use web_sys::{BinaryType, MessageEvent, WebSocket};

pub(crate) struct WebSockets {
    pub(crate) timeout: Duration,
}

impl Dialer for WebSockets {
    fn dial(
        &self,
        server: ServerAddress,
        identity: Identity,
    ) -> BoxFuture<'static, Result<Connection, Unconnected>> {
        let timeout = self.timeout;
        let way =
            server.web_url().map_or_else(|| format!("ws://{}", server.at), ToString::to_string);
        let connect = async move {
            let missed = |outcome: &str| {
                Unconnected(LinkError::Silent, vec![Tried::new(way.clone(), outcome.into())])
            };
            let (socket, packets) = tunnel::pair();
            let carrier = Socket::new(&way, &packets);
            let mut carrier =
                carrier.ok_or_else(|| missed("this page may open only wss://; see --web-url"))?;
            within(timeout, carrier.changes.recv()).await.ok_or_else(|| missed("no reply"))?;
            if carrier.socket.ready_state() != WebSocket::OPEN {
                return Err(missed("the browser could not open it"));
            }
            spawn(carrier.carry(packets));
            let config = quic::client(&identity, server.id, timeout, Carrier::Tunnel);
            Ok(within(timeout, socket.connect(config))
                .await
                .ok_or_else(|| missed("no reply"))??)
        };
        SendWrapper::new(connect).boxed()
    }
}

struct Socket {
    socket: WebSocket,
    /// It gets an item when the WebSocket opens, and when it closes.
    changes: mpsc::Receiver<()>,
    _handlers: [Closure<dyn FnMut(MessageEvent)>; 2],
}

impl Socket {
    fn new(url: &str, packets: &Packets) -> Option<Self> {
        let socket = WebSocket::new_with_str(url, tunnel::PROTOCOL).ok()?;
        let (incoming, (changed, changes)) = (packets.incoming.clone(), mpsc::channel(2));
        let on_change = Closure::new(move |_| _ = changed.try_send(()));
        let on_message = Closure::new(move |event: MessageEvent| {
            let packet = event.data().dyn_into::<ArrayBuffer>().ok();
            if let Some(packet) = packet.filter(|one| one.byte_length() <= TUNNEL_PACKET.into()) {
                // A browser cannot hold a sender back, so a packet for which there is no room is lost.
                let _ = incoming.try_send(Uint8Array::new(&packet).to_vec().into());
            }
        });
        socket.set_binary_type(BinaryType::Arraybuffer);
        socket.set_onopen(Some(on_change.as_ref().unchecked_ref()));
        socket.set_onclose(Some(on_change.as_ref().unchecked_ref()));
        socket.set_onmessage(Some(on_message.as_ref().unchecked_ref()));
        Some(Self { socket, changes, _handlers: [on_change, on_message] })
    }

    async fn carry(mut self, mut packets: Packets) {
        let send = async {
            while let Some(packet) = packets.outgoing.recv().await {
                let _ = self.socket.send_with_u8_array(&packet);
            }
        };
        tokio::select! {
            () = send => {}
            _ = self.changes.recv() => {}
        }
        drop(self);
        packets.end().await;
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.socket.set_onopen(None);
        self.socket.set_onclose(None);
        self.socket.set_onmessage(None);
        let _ = self.socket.close();
    }
}
