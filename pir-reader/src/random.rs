//! The one source of shares, keys and nonces.

use chacha20::ChaCha20Rng;
use pir_protocol::internal::Secret;
use rand::SeedableRng;

/// ChaCha20, seeded by the operating system for one load or one attempt, and wiped on drop.
pub fn fresh_rng() -> ChaCha20Rng {
    ChaCha20Rng::from_seed(*Secret::generate().derive("pir 1 generator"))
}
