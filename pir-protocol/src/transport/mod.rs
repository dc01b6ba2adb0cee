//! QUIC between pinned keys, on UDP or in a tunnel.

mod congestion;
pub mod frame;
#[cfg(target_family = "wasm")]
mod hybrid;
pub mod pace;
pub mod quic;
pub mod runtime;
mod tls;
pub mod tunnel;
#[cfg(feature = "native")]
pub mod udp;
#[cfg(feature = "native")]
pub mod websocket;
