"""`pir serve` and `pir sync` against programs that know nothing of them."""

import asyncio
import hashlib
import http.server
import ssl
import subprocess
import threading

import django
import pytest
from deployment import Deployment
from django.conf import settings
from django.core.exceptions import ValidationError

LISTED = "correct horse battery staplé"


@pytest.fixture
def rig(tmp_path):
    rig = Deployment(tmp_path)
    try:
        hashes = [
            hashlib.sha1(text.encode()).hexdigest() for text in [LISTED, *map(str, range(999))]
        ]
        (tmp_path / "sha1.txt").write_text("".join(f"{one}:42\n" for one in hashes))
        (tmp_path / "ntlm.txt").write_text("8846F7EAEE8FB117AD06BDD830B7586C:7\n")
        for digest in ["sha1", "ntlm"]:
            rig.pir("load", f"{digest}.txt", "--name", digest, "--passwords", digest)
        yield rig
    finally:
        rig.close()


def test_djangos_validator_rejects_a_listed_password_and_accepts_another(rig, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "*")
    # Its own time-out is a second, which a busy machine may pass.
    settings.configure(PWNED_PASSWORDS={"API_TIMEOUT": 60})
    django.setup()
    from pwned_passwords_django import api, validators

    api.default_client.api_endpoint = rig.serve("--range", "sha1") + "/range/"
    validator = validators.PwnedPasswordsValidator()
    with pytest.raises(ValidationError) as rejection:
        validator.validate(LISTED)
    assert rejection.value.code == "password_compromised"
    # It is on the short list that the validator falls back to, so this shows that it did not.
    validator.validate("password")
    assert api.check_password(LISTED) == asyncio.run(api.check_password_async(LISTED)) == 42


@pytest.mark.parametrize("has_token", [False, True])
def test_schemathesis_finds_no_fault(rig, has_token):
    (rig.folder / "feed.txt").write_text("ads.example\n192.0.2.0/24\n")
    rig.pir("load", "feed.txt", "--name", "threats", "--match", "indicator")
    token = "0123456789abcdef"
    (rig.folder / "token").write_text(token)
    guard = ["--token-file", "token"] if has_token else []
    url = rig.serve("--range", "sha1", "--range", "ntlm", *guard)
    # One run has names that it makes up, and the other a table that is there.
    settings = '[parameters]\n"path.table" = "threats"\n' if has_token else ""
    (rig.folder / "schemathesis.toml").write_text(settings)
    command = ["schemathesis", "run", f"{url}/openapi.json", "--checks", "all", "--seed", "1"]
    command += ["--max-examples", "50", "--suppress-health-check", "all"]
    command += ["--header", f"Authorization: Bearer {token}"] if has_token else []
    done = subprocess.run(
        command, cwd=rig.folder, env=rig.environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


class Publisher(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        _, _, target = self.path.partition("?to=")
        body = b"" if target else b"ads.example\n"
        self.send_response(302 if target else 200)
        self.send_header("Location", target)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def test_a_feed_comes_over_tls_and_is_never_redirected_off_it(rig):
    words = "req -x509 -newkey ed25519 -nodes -subj /CN=feed -keyout key.pem -out cert.pem"
    words += " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    subprocess.run(["openssl", *words.split()], cwd=rig.folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(rig.folder / "cert.pem", rig.folder / "key.pem")
    servers = [http.server.ThreadingHTTPServer(("127.0.0.1", 0), Publisher) for _ in range(2)]
    servers[1].socket = context.wrap_socket(servers[1].socket, server_side=True)
    for server in servers:
        threading.Thread(target=server.serve_forever, daemon=True).start()
    plain = f"http://127.0.0.1:{servers[0].server_port}/"
    secure = f"https://127.0.0.1:{servers[1].server_port}/"

    untrusted = rig.run("sync", "t", secure)
    assert (untrusted.returncode, "certificate" in untrusted.stderr) == (4, True)
    for url in [f"{secure}?to={plain}", f"{plain}?to={secure}?to={plain}"]:
        refused = rig.run("sync", "t", url, SSL_CERT_FILE="cert.pem")
        assert (refused.returncode, "from HTTPS to HTTP" in refused.stderr) == (2, True)
    assert rig.run("sync", "t", f"{plain}?to={secure}", SSL_CERT_FILE="cert.pem").returncode == 0
    assert "ads.example" in rig.pir("get", "t", "ads.example")
