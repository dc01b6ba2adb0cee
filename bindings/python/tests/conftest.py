"""An owner and four real servers, from the `pir-server` that is on the PATH."""

import subprocess
from dataclasses import dataclass

import pir_client
import pytest


@dataclass
class Deployment:
    owner: pir_client.Owner
    servers: list
    addresses: list


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIR_HOME", str(tmp_path / "home"))
    with pir_client.Owner(create=True) as owner:
        command = ["pir-server", "--listen", "127.0.0.1:0", "--tcp", "--owner", owner.id]
        servers = [
            subprocess.Popen([*command, "--dir", f"s{n}"], stdout=subprocess.PIPE, text=True)
            for n in range(4)
        ]
        try:
            lines = [server.stdout.readline().strip() for server in servers]
            assert owner.add_servers(lines) == [1, 2, 3, 4]
            yield Deployment(owner, servers, [line.split("@")[1] for line in lines])
        finally:
            for server in servers:
                server.kill()
                server.communicate()
