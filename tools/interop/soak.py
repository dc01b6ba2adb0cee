#!/usr/bin/env python3
"""Puts `pir serve` under mixed load for some minutes, while a feed changes and servers restart.

Every answer is compared with what its version holds, and must be no older than the last sync that
had ended before it was asked. It prints the resident memory of `pir serve` as it goes.
"""

import hashlib
import http.client
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from deployment import Deployment

KEYS = 100_000
CALLERS = 24
# Each sync gives a new value to one key in this many, and takes away one in ten of those.
STRIDE = 500
REPORTS = 20


def value(key: int, edition: int) -> str | None:
    changed = edition - (edition - key) % STRIDE
    is_absent = key >= KEYS or (changed > 0 and (key // STRIDE + changed) % 10 == 0)
    return None if is_absent else f"edition {max(changed, 0)} of {key}"


class Soak:
    def __init__(self, rig: Deployment) -> None:
        self.rig = rig
        self.editions: dict[int, int] = {}
        self.edition = -1
        self.counts: Counter[str] = Counter()
        self.is_over = False
        self.sync()
        self.hashes = [hashlib.sha1(b"%d" % n).hexdigest().upper() for n in range(KEYS)]
        lines = (f"{digits}:{n + 1}\n" for n, digits in enumerate(self.hashes))
        (rig.folder / "hashes.txt").write_text("".join(lines))
        rig.pir("load", "hashes.txt", "--name", "breached", "--passwords", "sha1")
        self.address = rig.serve("--range", "breached").removeprefix("http://")

    def sync(self) -> None:
        values = ((key, value(key, self.edition + 1)) for key in range(KEYS))
        rows = "".join(f"h{key}.example,{text}\n" for key, text in values if text)
        (self.rig.folder / "feed.csv").write_text("host,value\n" + rows)
        done = json.loads(self.rig.pir("sync", "t", "feed.csv", "--match", "domain", "--json"))
        self.editions[done["version"]] = self.edition + 1
        self.edition += 1

    def call(self, seed: int) -> None:
        rng = random.Random(seed)
        connection = http.client.HTTPConnection(self.address, timeout=120)
        while not self.is_over:
            time.sleep(rng.expovariate(2))
            ask = self.ask_range if rng.random() < 0.3 else self.ask_keys
            try:
                outcome = ask(connection, rng)
            except (OSError, http.client.HTTPException, KeyError) as error:
                outcome = f"wrong: {error!r}"
                connection.close()
            self.counts[outcome] += 1

    def ask_range(self, connection: http.client.HTTPConnection, rng: random.Random) -> str:
        index = rng.randrange(KEYS)
        digits = self.hashes[index]
        connection.request("GET", f"/range/{digits[:5]}", headers={"Add-Padding": "true"})
        response = connection.getresponse()
        text = response.read().decode()
        if response.status != 200:
            return f"status {response.status}"
        return "right" if f"{digits[5:]}:{index + 1}" in text.split("\r\n") else "wrong"

    def ask_keys(self, connection: http.client.HTTPConnection, rng: random.Random) -> str:
        keys = rng.choices(range(KEYS + 999), k=rng.choice([1] * 30 + [5, 20, 300]))
        body = json.dumps({"keys": [f"www.H{key}.example" for key in keys] + ["not a name"]})
        least = self.edition
        connection.request("POST", "/v1/tables/t/lookup", body)
        if rng.random() < 0.03:
            connection.close()
            return "given up"
        response = connection.getresponse()
        reply = json.loads(response.read())
        if response.status != 200:
            return f"status {response.status}"
        # A version may be read before its sync has ended.
        while reply["version"] > max(self.editions) and not self.is_over:
            time.sleep(0.05)
        edition = self.editions[reply["version"]]
        *results, invalid = reply["results"]
        found = [one["records"][0]["value"] if one["found"] else None for one in results]
        is_right = found == [value(key, edition) for key in keys] and "found" not in invalid
        return "right" if is_right and edition >= least else "wrong"

    def restart(self, seat: int) -> None:
        server = self.rig.processes[f"s{seat}"]
        (server.kill if seat % 2 else server.terminate)()
        server.communicate()
        time.sleep(2)
        self.rig.start_server(seat, self.rig.servers[seat].split("@")[1])

    def run(self, seconds: float) -> bool:
        callers = [
            threading.Thread(target=self.call, args=[n], daemon=True) for n in range(CALLERS)
        ]
        for caller in callers:
            caller.start()
        start, status = time.monotonic(), Path(f"/proc/{self.rig.processes['serve'].pid}/status")
        for report in range(1, REPORTS + 1):
            while time.monotonic() - start < seconds * report / REPORTS:
                self.sync()
                time.sleep(min(10, seconds / REPORTS))
            memory = status.read_text().split("VmRSS:")[1].split()[0]
            minutes = (time.monotonic() - start) / 60
            print(f"{minutes:.0f} min: {memory} KiB, {self.edition} syncs, {dict(self.counts)}")
            if report % 2 == 1:
                self.restart(report // 2 % 4)
        self.is_over = True
        for caller in callers:
            caller.join()
        return set(self.counts) <= {"right", "given up", "status 503"}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        deployment = Deployment(Path(folder))
        try:
            sys.exit(0 if Soak(deployment).run(60 * float(sys.argv[1])) else 1)
        finally:
            deployment.close()
