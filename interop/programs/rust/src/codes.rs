//! wtransport takes and shows the HTTP/3 code of a reset, so the mapping of the drafts' §4.4 is written here.

use wtransport::VarInt;
use wtransport::error::StreamReadError;

const FIRST: u64 = 0x52e4_a40f_a8db;

pub fn to_http(code: u64) -> VarInt {
    VarInt::try_from_u64(FIRST + code + code / 0x1e).expect("an application's code has 32 bits")
}

/// None unless the peer's application reset the stream.
pub fn of_reset(error: &StreamReadError) -> Option<u64> {
    let StreamReadError::Reset(code) = error else {
        return None;
    };
    let shifted = code.into_inner().checked_sub(FIRST)?;
    Some(shifted - shifted / 0x1f)
}
