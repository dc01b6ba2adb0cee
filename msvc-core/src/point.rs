//! The two shares of a binary unit vector, each as a short key of a distributed point function.
//!
//! This is the tree of Boyle, Gilboa and Ishai, "Function secret sharing: improvements and
//! extensions" (2016), with 128 entries in a leaf. A node is 127 bits of seed above a control bit.
//! Its children and its leaf are the blocks 0, 1 and 2 under AES-128, keyed with the seed.
//!
//! ```text
//! key = root | for each level, the left correction and the right one's control bit | the leaves'
//! ```

use aes::Aes128Enc;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use rand::{CryptoRng, RngExt};
use zeroize::Zeroizing;

use crate::{Error, SecretBytes};

const NODE_BYTES: usize = 16;
const LEVEL_BYTES: usize = NODE_BYTES + 1;
const LEAF_ENTRIES: usize = 128;

/// The length of a key for a vector of `len` entries.
pub fn key_bytes(len: usize) -> usize {
    2 * NODE_BYTES + depth(len) * LEVEL_BYTES
}

/// Two keys whose [expansions](expand) differ just at `index`. Either alone looks random.
///
/// # Errors
/// If `index` is not below `len`.
pub fn split(
    len: usize,
    index: usize,
    rng: &mut impl CryptoRng,
) -> Result<[SecretBytes; 2], Error> {
    Error::check_index("column", index, len)?;
    let roots = Zeroizing::new([rng.random::<u128>() & !1, rng.random::<u128>() | 1]);
    let (mut nodes, mut rest) = (roots.clone(), Zeroizing::new(Vec::with_capacity(key_bytes(len))));
    // On the way to `index` the two nodes differ, in their control bits too. Off it they are made equal.
    for below in (0..depth(len)).rev() {
        let side = (index / LEAF_ENTRIES) >> below & 1;
        let children = nodes.map(|node| derive(node, [0, 1]));
        let difference = [0, 1].map(|side| children[0][side] ^ children[1][side]);
        let corrections = [0, 1].map(|which| {
            difference[1 - side] & !1 | (difference[which] & 1 ^ u128::from(which == side))
        });
        rest.extend(corrections[0].to_le_bytes());
        rest.push(corrections[1] as u8 & 1);
        *nodes = [0, 1].map(|party| children[party][side] ^ when(nodes[party], corrections[side]));
    }
    let [[first], [second]] = nodes.map(|node| derive(node, [2]));
    rest.extend((first ^ second ^ 1 << (index % LEAF_ENTRIES)).to_le_bytes());
    Ok(roots.map(|root| [&root.to_le_bytes()[..], &rest].concat().into()))
}

/// The share that `key` stands for, as [`Input::as_bytes`](crate::Input::as_bytes) has it.
///
/// # Errors
/// If the key has the wrong length. Any bytes of the right one are a key.
pub fn expand(len: usize, key: &[u8]) -> Result<SecretBytes, Error> {
    Error::check_size("key bytes", key_bytes(len), key.len())?;
    let node = |bytes: &[u8]| u128::from_le_bytes(bytes.as_chunks().0[0]);
    let (levels, last) = key[NODE_BYTES..].split_at(depth(len) * LEVEL_BYTES);
    let leaves = len.div_ceil(LEAF_ENTRIES);
    let mut nodes = Zeroizing::new(vec![node(key); leaves + 1]);
    for (below, level) in (0..depth(len)).rev().zip(levels.chunks(LEVEL_BYTES)) {
        let corrections = [node(level), node(level) & !1 | u128::from(level[NODE_BYTES] & 1)];
        // From the last parent down, so that none is overwritten before its turn.
        for at in (0..leaves.div_ceil(2 << below)).rev() {
            let (parent, children) = (nodes[at], derive(nodes[at], [0, 1]));
            for side in 0..2 {
                nodes[2 * at + side] = children[side] ^ when(parent, corrections[side]);
            }
        }
    }
    let mut share = SecretBytes::zeroed(len.div_ceil(8));
    for (at, (bytes, &leaf)) in share.chunks_mut(NODE_BYTES).zip(nodes.iter()).enumerate() {
        let entries = (len - at * LEAF_ENTRIES).min(LEAF_ENTRIES);
        let bits =
            (derive(leaf, [2])[0] ^ when(leaf, node(last))) & u128::MAX >> (LEAF_ENTRIES - entries);
        bytes.copy_from_slice(&bits.to_le_bytes()[..bytes.len()]);
    }
    Ok(share)
}

fn depth(len: usize) -> usize {
    len.div_ceil(LEAF_ENTRIES).next_power_of_two().ilog2() as usize
}

/// `correction` if the node's control bit is set, with no branch.
fn when(node: u128, correction: u128) -> u128 {
    (node & 1).wrapping_neg() & correction
}

fn derive<const N: usize>(node: u128, blocks: [u128; N]) -> [u128; N] {
    let mut blocks = blocks.map(|block| block.to_le_bytes().into());
    Aes128Enc::new(&(node & !1).to_le_bytes().into()).encrypt_blocks(&mut blocks);
    blocks.map(|block| u128::from_le_bytes(block.into()))
}
