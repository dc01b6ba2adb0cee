// Four real servers from the PATH, the built page on loopback, and Chromium.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { createInterface } from "node:readline";
import tls from "node:tls";
import { chromium } from "playwright-core";

const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".wasm": "application/wasm" };

export async function start() {
  const folder = fs.mkdtempSync(path.join(tmpdir(), "pir-web-"));
  const at = (...parts) => path.join(folder, ...parts);
  const options = { cwd: folder, env: { ...process.env, PIR_HOME: at("home") } };
  const pir = (words) => execFileSync("pir", words.split(" "), { ...options, stdio: "pipe" }).toString().trim();
  const [owner, servers] = [pir("init"), []];

  async function startServer(n) {
    const listen = servers[n]?.address ?? "127.0.0.1:0";
    const flags = ["--dir", `s${n}`, "--listen", listen, "--tcp", "--owner", owner];
    const child = spawn("pir-server", flags, { ...options, stdio: ["ignore", "pipe", "ignore"] });
    const [line] = await once(createInterface(child.stdout), "line");
    servers[n] = { child, line, address: line.split("@")[1] };
  }
  async function stopServer(n) {
    if (servers[n].child.kill()) await once(servers[n].child, "exit");
  }
  const all = (step) => Promise.all([0, 1, 2, 3].map(step));
  await all(startServer);
  pir(`server add ${servers.map((server) => server.line).join(" ")}`);

  fs.cpSync(new URL("../site", import.meta.url), at("site"), { recursive: true });
  const site = createServer((request, response) => {
    const name = new URL(request.url, "http://site").pathname.replace(/\/$/, "/index.html");
    fs.readFile(at("site", name), (error, body) => {
      response.writeHead(error ? 404 : 200, { "content-type": TYPES[path.extname(name)] ?? "text/plain" });
      response.end(body);
    });
  });
  await once(site.listen(0, "127.0.0.1"), "listening");

  // A TLS proxy in front of HOST:PORT. It gives its own address.
  async function secure(address) {
    const words = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout - -out -";
    const pem = execFileSync("openssl", words.split(" "), { stdio: "pipe" });
    const proxy = tls.createServer({ key: pem, cert: pem }, (outer) => {
      const inner = connect(Number(address.split(":")[1]), "127.0.0.1");
      for (const [from, to] of [[outer, inner], [inner, outer]]) from.on("error", () => to.destroy()).pipe(to);
    });
    await once(proxy.listen(0, "127.0.0.1").unref(), "listening");
    return `127.0.0.1:${proxy.address().port}`;
  }

  const onPath = process.env.PATH.split(path.delimiter).map((bin) => path.join(bin, "chromium"));
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? onPath.find(fs.existsSync) });
  async function stop() {
    await Promise.all([browser.close(), all(stopServer)]);
    site.close();
    fs.rmSync(folder, { recursive: true });
  }
  const origin = `http://127.0.0.1:${site.address().port}`;
  return { at, pir, servers, startServer, stopServer, all, secure, browser, origin, stop };
}
