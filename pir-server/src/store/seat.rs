//! What a segment says of itself.

use pir_protocol::internal::stored::Stored;
use pir_protocol::{Audience, Geometry, Version};
use serde::{Deserialize, Serialize};

/// The file `seat`, whose format also covers the raw shares beside it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SeatFile {
    pub(crate) geometry: Geometry,
    pub(crate) seat: usize,
    /// The version that this segment rests on.
    pub(crate) below: Option<Version>,
    pub(crate) audience: Audience,
}

impl Stored for SeatFile {
    const KIND: &str = "seat";
    const FORMAT: u32 = 2;
}

impl SeatFile {
    /// The u of each share that the seat holds. The scheme must have such a seat.
    pub(crate) fn shares(&self) -> &'static [usize] {
        self.geometry.scheme().covering().seat(self.seat).matrix_shares()
    }
}
