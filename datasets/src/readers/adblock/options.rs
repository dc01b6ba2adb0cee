//! What the options after a rule's `$` make of it.

/// Options with which a rule applies to the domain as a whole.
const WHOLE: [&str; 4] = ["all", "important", "document", "doc"];
/// Options that only choose which kinds of request to the domain are blocked.
const KINDS: &str = "third-party 3p first-party 1p strict3p strict1p popup popunder script image \
    stylesheet css object xmlhttprequest xhr subdocument frame ping beacon websocket webrtc font \
    media other network match-case";
/// A rule that answers with one of these blocks its domain.
const NOWHERE: &str = "0.0.0.0 :: 127.0.0.1 NXDOMAIN REFUSED ad-block.dns.adguard.com";
/// Options that block a request and answer in its place.
const STAND_INS: &str = "redirect rewrite empty mp4";
/// Options that tie a rule to certain sites or clients, or change requests in place of blocking them.
const OTHERS: &str = "domain from to denyallow client ctag dnstype dnsrewrite app method header \
    badfilter redirect-rule removeparam removeheader queryprune uritransform urlskip replace csp \
    cookie permissions jsonprune hls referrerpolicy inline-script inline-font";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effect {
    Blocks,
    /// It blocks too, though a table of domains has never had such a rule.
    MostlyBlocks,
    Unknown,
    /// It does not say that what it names is listed.
    Other,
}

/// That of the option which takes a blocking rule furthest from plain blocking.
pub(super) fn effect(options: &str) -> Effect {
    let effect = |option: &str| {
        let option = option.trim_start_matches('~');
        match option.split_once('=').unwrap_or((option, "")) {
            _ if WHOLE.contains(&option) || has_word(KINDS, option) => Effect::Blocks,
            ("reason", _) => Effect::Blocks,
            ("dnsrewrite", to) if has_word(NOWHERE, to) => Effect::Blocks,
            ("dnsrewrite", to)
                if to.ends_with(";;") || to.rsplit(';').take(1).any(|to| has_word(NOWHERE, to)) =>
            {
                Effect::MostlyBlocks
            }
            ("domain" | "from", sites) if sites.split('|').all(|site| site.starts_with('~')) => {
                Effect::MostlyBlocks
            }
            (name, _) if has_word(STAND_INS, name) => Effect::MostlyBlocks,
            (name, _) if has_word(OTHERS, name) => Effect::Other,
            _ => Effect::Unknown,
        }
    };
    each(options).map(effect).max().unwrap_or(Effect::Blocks)
}

/// Whether an exception with these options allows every request.
pub(super) fn are_whole(options: &str) -> bool {
    each(options).all(|option| WHOLE.contains(&option))
}

pub(super) fn is_important(options: &str) -> bool {
    each(options).any(|option| option == "important")
}

/// The options of the rule that a `$badfilter` switches off, if these have one.
pub(super) fn switched_off(options: &str) -> Option<String> {
    let (marks, others): (Vec<_>, Vec<_>) =
        each(options).partition(|&option| option == "badfilter");
    (!marks.is_empty()).then(|| others.join(","))
}

pub(super) fn has_word(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn each(options: &str) -> impl Iterator<Item = &str> {
    options.split(',').filter(|option| !option.is_empty())
}
