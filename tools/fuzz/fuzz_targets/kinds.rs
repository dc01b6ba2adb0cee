//! Two lines as an entry and a key of any kind. What has been spelled once spells as itself.

#![no_main]

use libfuzzer_sys::fuzz_target;
use pir_fuzz::files::kind;
use pir_text::{Depths, Force, KeyKind, KeyRule};

fuzz_target!(|data: &[u8]| {
    let [choice, text @ ..] = data else { return };
    let (kind, text) = (KeyKind::of(kind(*choice)), String::from_utf8_lossy(text));
    let (stored, typed) = text.split_once('\n').unwrap_or((&text, ""));
    let [stored, typed] = [stored, typed].map(|text| KeyRule::default().normalize(text));
    let answer = |entry: &str, key: &str| match kind.cover {
        Some(code) if code(key.as_bytes()).starts_with(&code(entry.as_bytes())) => {
            let (own, its, mut depths) =
                (code(entry.as_bytes()), code(key.as_bytes()), Depths::NONE);
            depths.add(&own, &(kind.cuts)(&own));
            let is_asked_for = depths.candidates(&its, &(kind.cuts)(&its)) == [&own];
            (kind.force)(entry, key).inspect(|_| assert!(is_asked_for, "{entry:?} {key:?}"))
        }
        _ => (entry == key).then_some(Force::Plain),
    };

    let _ = kind.entries(&stored, |entry| {
        assert_eq!(kind.spell(entry).as_deref(), Ok(entry));
        assert_eq!(kind.unpack(&kind.pack(entry)), entry);
        assert!(kind.cover.is_none_or(|code| code(entry.as_bytes()).len() <= 1024));
        // A reader who types a key just as the file has it must find it.
        if let Ok(key) = kind.spell_typed(&stored) {
            assert_eq!(answer(entry, &key), Some(Force::Plain), "{entry:?} {key:?}");
        }
        kind.spell_typed(&typed).iter().for_each(|key| _ = answer(entry, key));
    });
});
