//! Runs the sessions that the README and the docs show, so that they cannot go stale.
//!
//! In a `console` block, a line that starts with `$ ` is a command, `> ` continues it, and the
//! other lines are what it prints. Each page runs in one shell, in an empty folder.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::rig::{Outcome, Publisher, Rig, binaries, files, free_port};

const MARK: &str = "--- next command ---\n";

#[test]
fn the_readme_is_true() {
    follow("README.md", &Rig::new(0));
}

#[test]
fn the_guide_to_a_breach_check_is_true() {
    follow("docs/guides/breach-check.md", &Rig::new(4));
}

#[test]
fn the_guide_to_a_public_blocklist_is_true() {
    follow("docs/guides/blocklist.md", &Rig::new(4));
}

#[test]
fn the_guide_to_a_paid_feed_is_true() {
    follow("docs/guides/paid-feed.md", &Rig::new(4));
}

#[test]
fn the_guide_to_screening_is_true() {
    follow("docs/guides/screening.md", &Rig::new(4));
}

#[test]
fn the_page_on_matrices_and_polynomials_is_true() {
    follow("docs/matrices-and-polynomials.md", &Rig::new(4));
}

#[test]
fn the_page_on_updates_is_true() {
    follow("docs/updates.md", &Rig::new(4));
}

#[test]
fn the_page_on_matching_is_true() {
    follow("docs/matching.md", &Rig::new(4));
}

#[test]
fn the_page_on_clusters_is_true() {
    follow("docs/clusters.md", &Rig::new(0));
}

#[test]
fn the_page_on_leaks_is_true() {
    follow("docs/leaks.md", &Rig::new(0));
}

#[test]
#[ignore = "it needs NumPy"]
fn the_guide_to_a_secret_model_is_true() {
    follow("docs/guides/secret-model.md", &Rig::new(4));
}

#[test]
fn every_link_leads_to_a_file_and_to_its_heading() {
    let tops = ["README", "CHANGELOG", "SECURITY", "CONTRIBUTING"].map(String::from).into_iter();
    let others =
        ["bindings/python", "bindings/web", "deploy/helm"].map(|of| format!("{of}/README"));
    let pages = tops.chain(others).map(|page| root().join(page + ".md"));
    let mut count = 0;
    for page in pages.chain(files(&root().join("docs"))) {
        let text = read_to_string(&page).unwrap_or_default();
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_there = file.exists() && (anchor.is_empty() || has_heading(&file, anchor));
            assert!(is_there, "{link} in {page:?}");
            count += 1;
        }
    }
    assert!(count > 100);
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let is_kept = |c: char| c.is_alphanumeric() || c == ' ' || c == '-';
    let anchor_of = |line: &str| line.replace(|c| !is_kept(c), "").trim().replace(' ', "-");
    let text = read_to_string(page).unwrap().to_lowercase();
    text.lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor)
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn follow(page: &str, rig: &Rig) {
    let session = session(&read_to_string(root().join(page)).unwrap());
    assert!(session.len() >= 5, "{page} has lost its session");
    let commands = session.iter().map(|(command, _)| format!("printf %s '{MARK}'\n{command}\n"));
    let script =
        format!("exec 2>&1\ntrap 'kill $(jobs -p) 2>&-' EXIT\n{}", String::from_iter(commands));

    // The tester may have servers of its own on the README's ports.
    let (publisher, sidecar) = (Publisher::new(), format!("localhost:{}", free_port()));
    publisher.always(Publisher::reply(200, "", "ads.example\ntracker.example\n"));
    let script = script
        .replace("127.0.0.1:440$n", "127.0.0.1:0")
        .replace(
            " serve ",
            &format!(" serve --listen {} ", sidecar.replace("localhost", "127.0.0.1")),
        )
        .replace("localhost:8433", &sidecar)
        .replace("https://example.com", &publisher.url);

    let path = format!("{}:{}", binaries().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("bash");
    shell.env_clear().env("PATH", path).env("PIR_HOME", rig.path("home")).stdin(Stdio::null());
    let outcome = Outcome::of(shell.current_dir(rig.path("")).args(["-c", &script]));
    let printed: Vec<_> = outcome.stdout.split(MARK).skip(1).collect();
    assert_eq!(printed.len(), session.len(), "{}", outcome.stdout);
    for ((command, shown), printed) in session.iter().zip(printed) {
        // Ports, IDs, dates and traffic differ from run to run.
        let varying = ["server add", "pir sync", "pir readers", "acme.pir get feed a."];
        let varies = varying.iter().any(|word| command.contains(word));
        let steady =
            |text: &str| if varies { without_figures(text) } else { without_versions(text) };
        assert_eq!(steady(printed), steady(shown), "{command}");
    }
}

fn session(page: &str) -> Vec<(String, String)> {
    let mut session: Vec<(String, String)> = Vec::new();
    let blocks = page.split("```console\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    for line in blocks.flat_map(str::lines) {
        match (line.split_at_checked(2), session.last_mut()) {
            (Some(("$ ", command)), _) => session.push((command.to_owned(), String::new())),
            (Some(("> ", more)), Some((command, _))) => *command += &format!("\n{more}"),
            (_, last) => last.unwrap().1 += &format!("{line}\n"),
        }
    }
    session
}

fn without_versions(text: &str) -> String {
    match text.trim().strip_prefix("{\"version\":") {
        Some(rest) => rest.trim_start_matches(|c: char| c.is_ascii_digit()).to_owned(),
        None => text.trim().to_owned(),
    }
}

fn without_figures(text: &str) -> String {
    // An ID, whole or cut to eight characters, may have no digit.
    let is_steady = |word: &&str| {
        word.len() < 52
            && word.len() != 8
            && !word.contains(|c: char| c.is_ascii_digit() || c == '(')
    };
    text.split_whitespace().filter(is_steady).collect::<Vec<_>>().join(" ")
}
