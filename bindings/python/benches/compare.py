"""Times lookups from Python and from Rust, in turns, on open connections to the same servers.

It needs the installed wheel, `pir-server` on the PATH, and the Rust side as its argument:
    cargo build --release --example native
    python benches/compare.py target/release/examples/native
"""

import os
import subprocess
import sys
from contextlib import ExitStack
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import pir_client


def main(native: str, stack: ExitStack) -> None:
    def start(*command: str) -> subprocess.Popen[str]:
        pipe = subprocess.PIPE
        process = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True))
        stack.callback(process.kill)
        return process

    def line(process: subprocess.Popen[str]) -> str:
        assert process.stdout
        return str(process.stdout.readline()).strip()

    os.chdir(stack.enter_context(TemporaryDirectory()))
    owner = pir_client.Owner("home", create=True)
    flags = ["--listen=127.0.0.1:0", "--threads=1", "--log=warn", f"--owner={owner.id}"]
    owner.add_servers(line(start("pir-server", f"--dir=s{n}", *flags)) for n in range(4))
    owner.grant("alice").write("alice.pir")
    for mebibytes in [1, 64]:
        keys = [f"k{n}" for n in range(mebibytes << 12)]
        owner.load("t", ({"key": key, "value": "v" * 224} for key in keys))
        rust, reader = start(native), pir_client.Reader("alice.pir", home="home")
        ours, theirs = [], []
        for key in keys[:: len(keys) // 1000]:
            began = perf_counter()
            records = reader.get("t", key)
            ours.append(perf_counter() - began)
            assert records[0]["key"] == key
            print(key, file=rust.stdin, flush=True)
            theirs.append(float(line(rust)))
        ms = [median(times) * 1000 for times in (ours, theirs)]
        print(f"{mebibytes} MiB: Python {ms[0]:.2f} ms, Rust {ms[1]:.2f} ms, {ms[0] / ms[1]:.2f}")


with ExitStack() as cleanup:
    main(os.path.abspath(sys.argv[1]), cleanup)
