#!/usr/bin/env python3
"""Times a batch of 200 vectors against 200 commands, in turns, on a matrix of 50 by 2,000."""

import json
import random
import statistics
import tempfile
import time
from pathlib import Path

from deployment import Deployment

ROWS, COLUMNS, VECTORS, TURNS = 50, 2000, 200, 5


def compare(rig: Deployment) -> None:
    rng = random.Random(1)

    def lines(count: int) -> list[str]:
        rows = ([rng.gauss(0, 1) for _ in range(COLUMNS)] for _ in range(count))
        return [",".join(map(repr, row)) + "\n" for row in rows]

    (rig.folder / "m.csv").write_text("".join(lines(ROWS)))
    rig.pir("matrix", "load", "m.csv", "--name", "m")
    vectors = lines(VECTORS)
    (rig.folder / "batch.csv").write_text("".join(vectors))
    for number, vector in enumerate(vectors):
        (rig.folder / f"{number}.csv").write_text(vector)

    def timed(*commands: list[str]) -> tuple[float, list[object]]:
        start = time.perf_counter()
        printed = "".join(rig.pir("matrix", "apply", "m", "--json", *words) for words in commands)
        return time.perf_counter() - start, list(map(json.loads, printed.splitlines()))

    ratios = []
    for _ in range(TURNS):
        apart, expected = timed(*([f"{number}.csv"] for number in range(VECTORS)))
        together, results = timed(["batch.csv", "--batch"])
        if results != expected:
            raise RuntimeError("the results differ")
        print(f"{VECTORS} commands {apart:.2f} s, one batch {together:.2f} s")
        ratios.append(apart / together)
    print(f"The batch takes 1/{statistics.median(ratios):.1f} of the time.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        deployment = Deployment(Path(folder))
        try:
            compare(deployment)
        finally:
            deployment.close()
