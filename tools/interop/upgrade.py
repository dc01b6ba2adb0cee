#!/usr/bin/env python3
"""Upgrades a deployment of an earlier release, a server at a time, under that release's readers.

Usage: upgrade.py OLD_DIR, where that folder has the earlier `pir` and `pir-server`. The present
ones are taken from the PATH.
"""

import json
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from deployment import Deployment

KEYS = 20_000


class Upgrade:
    def __init__(self, folder: Path, old: Path) -> None:
        self.new_path = os.environ["PATH"]
        self.old_path = f"{old}:{self.new_path}"
        os.environ["PATH"] = self.old_path
        self.rig = Deployment(folder)
        self.is_first_release = " 0.1." in self.rig.pir("--version")
        self.commands = {f"s{n}": self.server(n, line) for n, line in enumerate(self.rig.servers)}
        self.reads = [("alice", "plain", "k7", "v7")]
        self.tally: Counter[str] = Counter()
        self.is_done = threading.Event()

    def server(self, number: int, line: str, *flags: str) -> list[str]:
        at = line.split("@")[-1]
        return ["--dir", f"s{number}", "--listen", at, "--owner", self.rig.owner, *flags]

    def fill(self) -> None:
        rig = self.rig
        rows = "".join(f"k{n},v{n}\n" for n in range(KEYS))
        (rig.folder / "t.csv").write_text("key,value\n" + rows)
        (rig.folder / "m.csv").write_text("1.5,-2\n")
        (rig.folder / "v.csv").write_text("2\n1\n")
        (rig.folder / "f.txt").write_text("x^10 + 3\n")
        if not self.is_first_release:
            self.add_cluster()
        rig.pir("--timeout", "30", "load", "t.csv", "--name", "plain")
        rig.pir("matrix", "load", "m.csv", "--name", "m")
        rig.pir("poly", "load", "f.txt", "--name", "f")
        for name in ["alice", "revoked"]:
            rig.pir("grant", name, "--out", f"{name}.pir")
        rig.pir("revoke", "revoked")
        if self.is_first_release:
            return
        rig.pir("load", "t.csv", "--name", "members", "--audience", "members", "--short-queries")
        rig.pir("update", "members", "--delete", "k0")
        rig.pir("load", "t.csv", "--name", "open", "--audience", "public", "--scheme", "two")
        rig.pir("invite", "carol", "--out", "carol.pir", "--table", "members")
        rig.pir("invite", "--public", "--out", "public.pir")
        self.reads += [("carol", "members", "k8", "v8"), ("public", "open", "k9", "v9")]

    def add_cluster(self) -> None:
        """It takes the fourth seat."""
        rig = self.rig
        (rig.folder / "key").write_text(os.urandom(32).hex())
        store = ["--store", f"file://{rig.folder}/store", "--cluster-key", "key"]
        worker = ["worker", "--dir", "w", *store, "--listen"]
        at = rig.start("worker", "pir-server", *worker, "127.0.0.1:0")
        flags = [*store, "--workers", at]
        line = rig.start("s4", "pir-server", *self.server(4, "127.0.0.1:0", *flags))
        rig.pir("server", "remove", rig.servers[3].split("@")[0])
        rig.pir("--timeout", "30", "server", "add", line)
        self.commands |= {"worker": [*worker, at], "s4": self.server(4, line, *flags)}

    def look_up(self, read: tuple[str, str, str, str], path: str) -> str:
        reader, table, key, value = read
        words = ["--home", reader, "--credential", f"{reader}.pir", "get", table, key, "--json"]
        done = self.rig.run(*words, PATH=path)
        if done.returncode == 0 and json.loads(done.stdout)["records"][0]["value"] == value:
            return "right"
        return "unavailable" if done.returncode == 4 else f"WRONG: {done}"

    def keep_reading(self) -> None:
        while not self.is_done.is_set():
            self.tally.update(self.look_up(read, self.old_path) for read in self.reads)

    def check(self, path: str) -> None:
        """Everything answers one release's readers, and the revoked one stays out."""
        deadline = time.monotonic() + 60
        while any(self.look_up(read, path) != "right" for read in self.reads):
            require(time.monotonic() < deadline, "lookups do not come back")
        alice = ["--home", "alice", "--credential", "alice.pir"]
        product = self.rig.run(*alice, "matrix", "apply", "m", "v.csv", PATH=path)
        value = self.rig.run(*alice, "poly", "eval", "f", "x=2", PATH=path)
        require((product.stdout, value.stdout) == ("1\n", "1027\n"), f"{product} {value}")
        revoked = self.look_up(("revoked", "plain", "k7", "v7"), path)
        require(revoked == "unavailable", f"a revoked reader's lookup was {revoked}")

    def run(self) -> None:
        rig = self.rig
        self.fill()
        reading = threading.Thread(target=self.keep_reading, daemon=True)
        reading.start()
        rig.environment["PATH"] = self.new_path
        for name, command in self.commands.items():
            rig.processes[name].terminate()
            rig.processes[name].communicate()
            rig.start(name, "pir-server", *command)
            self.check(self.old_path)
            reloaded = rig.run(
                "--timeout", "30", "load", "t.csv", "--name", "plain", PATH=self.old_path
            )
            require(reloaded.returncode == 0, f"the earlier owner cannot load: {reloaded}")
            rig.pir("--timeout", "30", "check")

        status = json.loads(rig.pir("--timeout", "30", "status", "--json"))
        require(status["disagreements"] == [], str(status))
        require(len(rig.pir("export", "plain").splitlines()) == KEYS, "records are missing")
        rig.pir("reshare", "--all")
        rig.pir("load", "t.csv", "--name", "sealed", "--encrypt-records")
        for path in [self.old_path, self.new_path]:
            self.check(path)
        sealed = ("alice", "sealed", "k7", "v7")
        require(self.look_up(sealed, self.new_path) == "right", "the encrypted table fails")
        alice = ["--home", "alice", "--credential", "alice.pir"]
        refused = rig.run(*alice, "get", "sealed", "k7", PATH=self.old_path)
        require("newer" in refused.stderr, f"an earlier reader takes it: {refused}")
        replaced = rig.run("load", "t.csv", "--name", "sealed", PATH=self.old_path)
        require("newer" in replaced.stderr, f"an earlier owner replaces it: {replaced}")

        self.is_done.set()
        reading.join()
        print("Lookups by the earlier release meanwhile:", dict(self.tally))
        require(self.tally.keys() <= {"right", "unavailable"}, "some were wrong")


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        sys.exit(f"error: {otherwise}")


if __name__ == "__main__":
    require(len(sys.argv) == 2, "give the folder that has an earlier release's programs")
    with tempfile.TemporaryDirectory() as scratch:
        upgrade = Upgrade(Path(scratch), Path(sys.argv[1]).resolve())
        try:
            upgrade.run()
        finally:
            upgrade.is_done.set()
            upgrade.rig.close()
