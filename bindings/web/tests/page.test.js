// The built page and package in a real browser. SCREENSHOTS names a folder for pictures of it.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { after, before, test } from "node:test";
import { gzipSync } from "node:zlib";
import { start } from "./rig.js";

const MARKUP = "<script>window.ran = 1</script><img src=x onerror=window.ran=1>";
const FILLER = Array.from({ length: 5000 }, (_, n) => `host${n}.example,tracking,2026-01-01`);
let rig;

before(async () => {
  rig = await start();
  const rows = ["ads.example,advertising,2026-03-14", `markup.example,${MARKUP},`, ...FILLER];
  fs.writeFileSync(rig.at("list.csv"), ["domain,reason,listed", ...rows].join("\n"));
  fs.writeFileSync(rig.at("site/settings.json"), '{ "title": "Blocklist check", "table": "blocklist" }');
  rig.pir("load list.csv --name blocklist --match domain --audience public");
  rig.pir("invite --public --out site/public.pir");
});
after(() => rig.stop());

async function open(t, options = {}, url = rig.origin) {
  const context = await rig.browser.newContext({ viewport: { width: 820, height: 700 }, ...options });
  t.after(() => context.close());
  const [page, urls, errors] = [await context.newPage(), [], []];
  page.on("request", (request) => urls.push(request.url()));
  page.on("websocket", (socket) => urls.push(socket.url()));
  page.on("pageerror", (error) => errors.push(error));
  t.after(() => assert.deepEqual(errors, []));
  await page.goto(url);
  return { page, urls };
}

// By keyboard alone.
async function search(page, key) {
  await page.waitForSelector("#key:focus:not([readonly])");
  await page.keyboard.press("Control+A");
  await page.keyboard.type(key);
  await page.keyboard.press("Enter");
  return page.locator("#verdict div:not(.busy) h2").innerText();
}

const values = (page) => page.locator("#records dd").allTextContents();
const picture = (page, name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });

test("it finds a key and verifies an absence, and the key goes nowhere", async (t) => {
  const { page, urls } = await open(t);
  assert.equal(await search(page, "eu.ads.example"), "Found 1 record");
  assert.deepEqual(await values(page), ["ads.example", "advertising", "2026-03-14"]);
  const seen = await page.locator("#views li span:first-child").allTextContents();
  assert.deepEqual(seen, rig.servers.map((server) => server.address));
  await picture(page, "found");

  assert.equal(await search(page, "unlisted.example"), "No such key");
  assert.deepEqual(await values(page), []);
  await picture(page, "absent");

  const allowed = [`${rig.origin}/`, ...rig.servers.map((server) => `ws://${server.address}/`)];
  assert.deepEqual(urls.filter((url) => !allowed.some((start) => url.startsWith(start))), []);
  const state = await page.context().storageState({ indexedDB: true });
  const history = await page.evaluate(() => [location.href, history.state, { ...sessionStorage }]);
  assert.doesNotMatch(JSON.stringify([urls, state, history, await page.title()]), /\.example/);
});

test("a record stays text, and a phone's screen holds it", async (t) => {
  const phone = { viewport: { width: 360, height: 740 }, isMobile: true, colorScheme: "dark" };
  // The page's own policy would stop the markup from running, and so hide a mistake.
  const { page } = await open(t, { ...phone, bypassCSP: true });
  await search(page, "markup.example");
  assert.equal((await values(page))[1], MARKUP);
  assert.equal(await page.locator("#records script, #records img").count(), 0);
  assert.deepEqual(await page.evaluate(() => [window.ran, document.documentElement.scrollWidth]), [undefined, 360]);
  await picture(page, "phone");
});

test("a reader's own credential opens a private table, and another file is refused", async (t) => {
  rig.pir("load list.csv --name private");
  rig.pir("grant alice --out alice.pir");
  const { page } = await open(t);
  await page.fill("#table", "private");
  await page.focus("#key");
  assert.equal(await search(page, "host7.example"), "That did not work");
  await page.setInputFiles("#file", rig.at("list.csv"));
  await page.getByText("not a pir credential").waitFor();
  await page.setInputFiles("#file", rig.at("alice.pir"));
  await page.getByText("alice.pir").waitFor();
  assert.equal(await search(page, "host7.example"), "Found 1 record");
});

test("the package answers a member's long list, and sorts its errors", async (t) => {
  rig.pir("load list.csv --name members --audience members --short-queries");
  rig.pir("invite carol --out carol.pir --table members");
  const { page } = await open(t);
  const keys = FILLER.slice(0, 300).map((row) => row.split(",")[0]);
  const [one, many, kind] = await page.evaluate(async ([credential, keys]) => {
    const reader = await (await import("./index.js")).Reader.open(credential);
    const kind = await reader.get("missing", "k").catch((error) => error.kind);
    return [await reader.get("members", keys[1]), await reader.getMany("members", keys), kind];
  }, [fs.readFileSync(rig.at("carol.pir"), "utf8"), keys]);
  assert.deepEqual(many, keys.map((domain) => [{ domain, reason: "tracking", listed: "2026-01-01" }]));
  assert.deepEqual([one, kind], [many[1], "usage"]);
});

test("a member reads an encrypted table, and is told when the quota is used up", async (t) => {
  rig.pir("load list.csv --name paid --match domain --audience members --scheme two --encrypt-records");
  rig.pir("invite erin --out erin.pir --table paid --quota 2");
  const { page } = await open(t);
  await page.goto(`${rig.origin}/?table=paid`);
  await page.waitForSelector("#key:focus:not([readonly])");
  await page.setInputFiles("#file", rig.at("erin.pir"));
  await page.getByText("erin.pir").waitFor();
  assert.equal(await search(page, "eu.ads.example"), "Found 1 record");
  assert.deepEqual(await values(page), ["ads.example", "advertising", "2026-03-14"]);
  await picture(page, "encrypted");
  assert.equal(await search(page, "unlisted.example"), "No such key");
  assert.equal(await search(page, "ads.example"), "Today's quota is used up");
  await picture(page, "quota");
});

test("the package spells each kind of key, and hashes a password", async (t) => {
  const kinds = [
    ["--match hash", "00ab12cd00ab12cd", "0x00AB12CD00AB12CD"],
    ["--match code", "Q991", "q99.1"],
    ["--match name", "NORTH José", "Jose North"],
    ["--match phone", "+1202555*", "001 (202) 555-0103"],
    ["--match indicator", "http://bücher.example/a", "hxxps://xn--bcher-kva[.]example/%61/b"],
    ["--passwords ntlm", "8846F7EAEE8FB117AD06BDD830B7586C", "password"],
  ];
  for (const [n, [option, line]] of kinds.entries()) {
    fs.writeFileSync(rig.at("kind.txt"), line);
    rig.pir(`load kind.txt --format list --name kind${n} ${option} --audience public`);
  }
  const { page } = await open(t);
  const outcomes = await page.evaluate(async (keys) => {
    const reader = await (await import("./index.js")).Reader.open(await (await fetch("public.pir")).text());
    const found = keys.map((key, n) => reader[key === "password" ? "getPassword" : "get"](`kind${n}`, key));
    const wrong = keys.map((_, n) => reader.get(`kind${n}`, ". .").catch((error) => error.kind));
    return [await Promise.all(found), await Promise.all(wrong)];
  }, kinds.map((kind) => kind[2]));
  assert.deepEqual(outcomes, [kinds.map(([, line]) => [{ line }]), kinds.map(() => "usage")]);
});

const SCREENS = { wide: {}, phone: { viewport: { width: 360, height: 740 }, isMobile: true } };
const fitsItsScreen = (page) => page.evaluate(() => document.documentElement.scrollWidth <= innerWidth && visualViewport.scale === 1);

for (const [screen, options] of Object.entries(SCREENS)) {
  test(`on a ${screen} screen, a table of passwords has a password box and a plain verdict`, async (t) => {
    fs.writeFileSync(rig.at("breached.txt"), "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:9545824\n");
    rig.pir("load breached.txt --name breached --passwords sha1 --audience public");
    const { page } = await open(t, options);
    await page.goto(`${rig.origin}/?table=breached`);
    await page.getByText("takes a password").waitFor();
    assert.equal(await page.getByLabel("Password", { exact: true }).getAttribute("type"), "password");
    assert.equal(await search(page, "password"), "This password is breached");
    assert.deepEqual(await values(page), ["9545824"]);
    assert.doesNotMatch(await page.innerText("main"), /5BAA61/i);
    assert.ok(await fitsItsScreen(page));
    await picture(page, `breached-${screen}`);
    assert.equal(await search(page, "password "), "This password is not in this list");

    await page.fill("#table", "blocklist");
    await page.focus("#key");
    await page.getByText("takes a domain").waitFor();
    assert.deepEqual([await page.getAttribute("#key", "type"), await page.inputValue("#key")], ["text", ""]);
  });

  test(`on a ${screen} screen, a member whose access has ended is told so`, async (t) => {
    rig.pir("load list.csv --name club --audience members");
    const end = new Date(Date.now() + 3000);
    rig.pir(`invite brief-${screen} --out brief-${screen}.pir --table club --expires ${end.toISOString()}`);
    rig.pir(`invite dana-${screen} --out dana-${screen}.pir --table club`);
    const { page } = await open(t, options);
    await page.goto(`${rig.origin}/?table=club`);
    const choose = async (name) => {
      await page.waitForSelector("#key:not([readonly])");
      await page.setInputFiles("#file", rig.at(name));
      await page.getByText(name).waitFor();
    };
    await page.waitForSelector("#key:focus");
    await choose(`dana-${screen}.pir`);
    assert.equal(await search(page, "host7.example"), "Found 1 record");
    rig.pir(`revoke dana-${screen}`);
    assert.equal(await search(page, "host7.example"), "Your access has ended");
    assert.ok(await fitsItsScreen(page));
    await picture(page, `ended-${screen}`);

    await page.waitForTimeout(Math.max(0, end - Date.now()) + 1000);
    await choose(`brief-${screen}.pir`);
    assert.equal(await search(page, "host7.example"), "Your access has ended");
    assert.match(await page.innerText("#verdict"), /has expired/);
  });

  test(`on a ${screen} screen, a verdict names the table, its age and the entry that matched`, async (t) => {
    const { page } = await open(t, options);
    await page.clock.setFixedTime(Date.now() + 50 * 3600 * 1000);
    await search(page, "eu.ADS.example");
    assert.match(await page.innerText("#verdict"), /entry “ads\.example”[^]*Table “blocklist”, last changed 2 days ago/);
    assert.ok(await fitsItsScreen(page));
    await search(page, "unlisted.example");
    assert.match(await page.innerText("#verdict"), /No such key[^]*Table “blocklist”, last changed 2 days ago/);
  });
}

test("a page on HTTPS reaches the servers at their web addresses", async (t) => {
  const proxies = await rig.all((n) => rig.secure(rig.servers[n].address));
  rig.pir(`server add ${rig.servers.map((server, n) => `${server.line},wss://${proxies[n]}/pir`).join(" ")}`);
  t.after(() => rig.pir(`server add ${rig.servers.map((server) => server.line).join(" ")}`));
  const [credential, aside] = [rig.at("site/public.pir"), rig.at("plain.pir")];
  fs.renameSync(credential, aside);
  t.after(() => fs.renameSync(aside, credential));
  rig.pir("invite --public --out site/public.pir");
  const origin = `https://${await rig.secure(new URL(rig.origin).host)}/`;
  const { page, urls } = await open(t, { ignoreHTTPSErrors: true }, origin);
  assert.equal(await search(page, "ads.example"), "Found 1 record");
  const sockets = new Set(urls.filter((url) => url.startsWith("ws")));
  assert.deepEqual(sockets, new Set(proxies.map((proxy) => `wss://${proxy}/pir`)));
});

test("it names a server that lies, and one that is gone", async (t) => {
  const { page } = await open(t);
  const share = rig.at("s2/tables/blocklist", fs.readdirSync(rig.at("s2/tables/blocklist")).sort()[0], "share-1");
  fs.writeFileSync(rig.at("forged"), randomBytes(fs.statSync(share).size));
  fs.renameSync(rig.at("forged"), share);
  assert.equal(await search(page, "ads.example"), `Server ${rig.servers[2].address} lied`);
  assert.deepEqual(await values(page), []);
  await picture(page, "lied");

  rig.pir("reshare blocklist");
  await rig.stopServer(1);
  assert.equal(await search(page, "ads.example"), "The servers cannot answer now");
  assert.match(await page.innerText("#verdict"), new RegExp(rig.servers[1].address));
  await rig.startServer(1);
});

test("after a reload it refuses servers that have all gone back to an older version", async (t) => {
  await rig.all((n) => fs.cpSync(rig.at(`s${n}`), rig.at(`old${n}`), { recursive: true }));
  rig.pir("update blocklist --delete ads.example");
  const { page } = await open(t);
  assert.equal(await search(page, "ads.example"), "No such key");
  await rig.all(async (n) => {
    await rig.stopServer(n);
    fs.rmSync(rig.at(`s${n}`), { recursive: true });
    fs.renameSync(rig.at(`old${n}`), rig.at(`s${n}`));
    await rig.startServer(n);
  });
  await page.reload();
  assert.equal(await search(page, "ads.example"), "The servers cannot answer now");
  assert.match(await page.innerText("#verdict"), /has only version/);
  assert.equal(await search((await open(t)).page, "ads.example"), "Found 1 record");
});

test("the reader takes at most 1 MB, gzipped", () => {
  const files = ["index.js", "core/pir_web.js", "core/pir_web_bg.wasm"];
  const bytes = gzipSync(Buffer.concat(files.map((name) => fs.readFileSync(rig.at("site", name))))).length;
  assert.ok(bytes <= 1e6, `${bytes} bytes`);
});
