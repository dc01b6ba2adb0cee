//! Every kind of file that a client or a server keeps, before and behind its checksum.

#![no_main]

use libfuzzer_sys::fuzz_target;
use pir_fuzz::files::checksummed;

fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8_lossy(data);
    let expected = (text.matches(' ').count() == 2).then_some(&*text);
    assert_eq!(pir_client::fuzzing::invitation_line(&text).as_deref(), expected);

    for (kind, format, rewrite) in
        pir_client::fuzzing::STORED.into_iter().chain(pir_server::fuzzing::STORED)
    {
        let mut file = checksummed(kind, format, data);
        if let Some(written) = rewrite(&file) {
            assert!(written.len() <= file.len(), "{kind}");
            assert_eq!(rewrite(&written).as_ref(), Some(&written), "{kind}");

            let place = data.iter().map(|&byte| usize::from(byte)).sum::<usize>() % file.len();
            file[place] ^= 1;
            assert_eq!(rewrite(&file), None, "{kind} with byte {place} changed");
        }

        // Here the input is also the rest of the first line.
        let mut file = [format!("pir {kind} ").as_bytes(), data].concat();
        rewrite(&file);
        file.extend(*blake3::hash(&file).as_bytes());
        if let Some(written) = rewrite(&file) {
            assert_eq!(rewrite(&written).as_ref(), Some(&written), "{kind}");
        }
    }
});
