"""An owner, four servers and `pir serve` in one folder, from the programs on the PATH."""

import os
import subprocess
from pathlib import Path


class Deployment:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.environment = {"PATH": os.environ["PATH"], "PIR_HOME": str(folder / "home")}
        self.processes: dict[str, subprocess.Popen[str]] = {}
        self.owner = self.pir("init").strip()
        self.servers = [self.start_server(seat, "127.0.0.1:0") for seat in range(4)]
        self.pir("server", "add", *self.servers)

    def run(self, *words: str, **variables: str) -> subprocess.CompletedProcess[str]:
        environment = self.environment | variables
        return subprocess.run(
            ["pir", *words], cwd=self.folder, env=environment, capture_output=True, text=True
        )

    def pir(self, *words: str) -> str:
        """What a command prints, given that it succeeds."""
        done = self.run(*words)
        if done.returncode != 0:
            raise RuntimeError(done.stderr)
        return done.stdout

    def start(self, name: str, *command: str) -> str:
        """Starts a process that stays, and gives its first line."""
        with open(self.folder / f"{name}.log", "a") as log:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self.environment,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.processes[name] = process
        assert process.stdout is not None
        return process.stdout.readline().strip()

    def start_server(self, seat: int, address: str) -> str:
        flags = ["--dir", f"s{seat}", "--listen", address, "--owner", self.owner]
        return self.start(f"s{seat}", "pir-server", *flags)

    def serve(self, *options: str) -> str:
        """The URL of `pir serve`, as a granted reader."""
        self.pir("grant", "app", "--out", "app.pir")
        reader = ["pir", "--home", "app", "--credential", "app.pir"]
        return self.start("serve", *reader, "serve", "--listen", "127.0.0.1:0", *options)

    def close(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.communicate()
