"""Checks the chart, and runs its pods as processes, each with its own arguments and environment.

It needs `helm`, `kubernetes-validate`, `weed`, `pir` and `pir-server` on the PATH. Each pod gets a
loopback address, and a mount namespace for its volumes and for the workers' name.
"""

import base64
import os
import re
import shlex
import shutil
import subprocess
import time
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml

CHART = Path(__file__).parents[1]
VALUES = {
    "owner": "a" * 52,
    "image.repository": "registry.example/pir-server",
    "store.url": "s3://pir/seat",
    "store.credentialsSecret": "store",
    "gateway.publicHost": "127.18.0.1",
}


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def helm(*command, **values):
    flags = [f"--set={name}={value}" for name, value in (VALUES | values).items()]
    return run("helm", *command, CHART, "--namespace=pir", *flags)


@pytest.mark.parametrize(
    "values",
    [{}, {"ipv6": "true", "service.split": "true", "keysSecret": "k", "gateway.webUrl": "wss://a"}],
)
def test_it_is_valid(tmp_path, values):
    helm("lint", "--strict", **values)
    (tmp_path / "all.yaml").write_text(helm("template", "seat", **values))
    report = run("kubernetes-validate", "--strict", tmp_path / "all.yaml")
    assert report.count("passed for resource") == len(
        re.findall("^kind:", (tmp_path / "all.yaml").read_text(), re.M)
    )


def rendered(kind, **values):
    documents = filter(None, yaml.safe_load_all(helm("template", "seat", **values)))
    found = [one["spec"] for one in documents if one["kind"] == kind]
    assert len(found) == 2
    return found


def test_every_pod_can_have_the_label_of_azures_workload_identity():
    name = "azure.workload.identity/use"
    for spec in rendered("Deployment", **{"podLabels." + name.replace(".", "\\."): "true"}):
        assert spec["template"]["metadata"]["labels"][name] == "true"
        assert name not in spec["selector"]["matchLabels"]


def test_the_policy_lets_googles_workload_identity_through_only_where_it_is_used():
    def allowed(policy):
        return {
            (peer["ipBlock"]["cidr"], port["port"])
            for rule in policy["egress"]
            for peer in rule.get("to", [])
            for port in rule["ports"]
            if "ipBlock" in peer
        }

    google = {"store.url": "gs://pir/seat", "store.credentialsSecret": ""}
    for policy in rendered("NetworkPolicy", **google):
        assert allowed(policy) >= {("169.254.169.252/32", 988), ("169.254.169.254/32", 80)}
    assert not any(map(allowed, rendered("NetworkPolicy")))


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(*command, **options):
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process, process.stdout.readline().strip()

        yield start


def pod(deployment, ip, secrets, hosts):
    """The command that runs the deployment's container as Kubernetes would, and its environment."""
    spec = deployment["spec"]["template"]["spec"]
    (container,) = spec["containers"]
    env = {}

    def expand(text):
        return re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], text)

    for source in container["envFrom"]:
        env |= secrets[source["secretRef"]["name"]]
    for item in container["env"]:
        env[item["name"]] = expand(item["value"]) if "value" in item else ip

    steps = [
        "mount -t tmpfs pod /run; mount -t tmpfs pod /var/lib",
        f"cp {shlex.quote(shutil.which(container['command'][0]))} /run/program",
        f"printf {shlex.quote(hosts)} >/run/hosts; mount --bind /run/hosts /etc/hosts",
    ]
    for mount in container["volumeMounts"]:
        (volume,) = (one for one in spec["volumes"] if one["name"] == mount["name"])
        steps.append(f"mkdir -m 777 {mount['mountPath']}")
        for item in volume.get("secret", {}).get("items", []):
            text = secrets[volume["secret"]["secretName"]][item["key"]]
            steps.append(f"printf %s {shlex.quote(text)} >{mount['mountPath']}/{item['path']}")
    user = spec["securityContext"]["runAsUser"]
    drop = f"setpriv --reuid={user} --regid={user} --clear-groups" if os.geteuid() == 0 else ""
    steps.append(f"exec {drop} /run/program {shlex.join(map(expand, container['args']))}")
    unshare = ["unshare", "--mount", *([] if drop else ["--map-root-user"])]
    env |= {"PATH": os.defpath + ":/usr/sbin", "RESOLV_MULTI": "on"}
    return [shutil.which("env"), *unshare, "sh", "-ec", "\n".join(steps)], env


def is_ready(deployment, ip):
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    probe = container["readinessProbe"]["httpGet"]
    (port,) = (one["containerPort"] for one in container["ports"] if one["name"] == probe["port"])
    with suppress(OSError):
        connection = HTTPConnection(ip, port, timeout=30)
        connection.request("GET", probe["path"])
        return connection.getresponse().status == 200
    return False


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_its_pods_serve_a_seat_and_a_new_gateway_has_all_of_it(tmp_path, monkeypatch, start):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIR_HOME", str(tmp_path / "home"))
    owner = run("pir", "init").strip()
    _, credentials = start(CHART.parents[1] / "tools/s3-server", "s3")
    documents = filter(None, yaml.safe_load_all(helm("template", "seat", owner=owner)))
    objects = {(one["kind"], one["metadata"]["name"]): one for one in documents}
    keys = objects["Secret", "seat-keys"]["data"]
    secrets = {
        "store": dict(pair.split("=") for pair in credentials.split()),
        "seat-keys": {name: base64.b64decode(key).decode() for name, key in keys.items()},
    }
    gateway, workers = objects["Deployment", "seat-gateway"], objects["Deployment", "seat-workers"]
    ips = [f"127.18.0.{2 + n}" for n in range(workers["spec"]["replicas"])]
    assert objects["Service", "seat-workers"]["spec"]["clusterIP"] == "None"
    hosts = "".join(f"{ip} seat-workers.pir.svc\n" for ip in ips)

    def launch(deployment, ip):
        command, env = pod(deployment, ip, secrets, hosts)
        return start(*command, env=env)

    first, line = launch(gateway, "127.18.0.1")
    assert not is_ready(gateway, "127.18.0.1")
    for ip in ips:
        assert launch(workers, ip)[1] == f"{ip}:4434"
    until(lambda: is_ready(gateway, "127.18.0.1") and all(is_ready(workers, ip) for ip in ips))

    flags = ["--listen=127.0.0.1:0", f"--owner={owner}", "--tcp"]
    run(
        "pir",
        "server",
        "add",
        line,
        *(start("pir-server", f"--dir=s{n}", *flags)[1] for n in range(3)),
    )
    run("pir", "load", "-", "--name=cities", input="name,state\nSalem,Oregon\n")
    first.kill()
    first.wait()
    assert launch(gateway, "127.18.0.1")[1] == line
    until(lambda: is_ready(gateway, "127.18.0.1"))
    for transport in ["udp", "tcp"]:
        assert "Oregon" in run("pir", f"--transport={transport}", "get", "cities", "Salem")
