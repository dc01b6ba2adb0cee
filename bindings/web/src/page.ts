/** The search page. All that it shows is set as text, and the key stays in its box. */

import { type Fields, PirError, Reader, type ServerFault, type Table, type View } from "./index.js";
import { failure, keyHint, result, type Verdict } from "./wording.js";

const CREDENTIAL_BYTES = 64 * 1024;
/** A key may have more records than a page can lay out at once. */
const RECORDS_AT_A_TIME = 100;

const form = find("search", HTMLFormElement);
const table = find("table", HTMLInputElement);
const key = find("key", HTMLInputElement);
const button = find("go", HTMLButtonElement);
const file = find("file", HTMLInputElement);
const verdict = find("verdict", HTMLElement);
const records = find("records", HTMLElement);
const servers = find("servers", HTMLElement);

let reader: Reader | undefined;
let views: View[] = [];
const warnings = new Set<string>();
let isBusy = false;

form.addEventListener("submit", (event) => {
  event.preventDefault();
  void exclusively(lookUp);
});
table.addEventListener("change", () => void showKind());
file.addEventListener("change", () => void exclusively(useChosenFile));
await exclusively(start);

async function start(): Promise<void> {
  const [settings, credential] = await Promise.all([beside("settings.json"), beside("public.pir")]);
  const named = JSON.parse(settings ?? "{}") as { title?: string; table?: string };
  if (named.title) document.title = find("title", HTMLElement).textContent = named.title;
  table.value = new URLSearchParams(location.search).get("table") ?? named.table ?? "";
  // Some hosts answer for a missing file with a page.
  if (credential?.trimStart().startsWith("pir credential")) {
    await use(credential, "You are reading as a member of the public.");
  } else {
    find("role", HTMLElement).textContent = "Choose your credential to begin.";
  }
}

async function useChosenFile(): Promise<void> {
  const chosen = file.files?.[0];
  if (!chosen) return;
  try {
    await use(await chosen.slice(0, CREDENTIAL_BYTES).text(), `You are reading with ${chosen.name}.`);
  } finally {
    file.value = "";
  }
}

async function use(credential: string, role: string): Promise<void> {
  const opened = await Reader.open(credential, {
    onSent: (sent) => (views = sent),
    onWarning: (warning) => warnings.add(warning),
  });
  void reader?.close();
  reader = opened;
  find("role", HTMLElement).textContent = role;
  void showKind();
  (table.value ? key : table).focus();
}

/** A failure is left for the lookup to tell. */
async function showKind(): Promise<void> {
  const name = table.value.trim();
  const described = await reader?.describe(name).catch(() => undefined);
  if (name === table.value.trim()) fitBoxTo(described);
}

function fitBoxTo(described: Table | undefined): void {
  find("hint", HTMLElement).textContent = described ? keyHint(described) : "";
  if (!described) return;
  // A password must not come into view, nor be taken for a key.
  if (key.type === "password" && !described.passwords) key.value = "";
  key.type = described.passwords ? "password" : "text";
  find("label", HTMLElement).textContent = described.passwords ? "Password" : "Key";
}

async function lookUp(): Promise<void> {
  if (!reader) throw new PirError("usage", "choose your credential first");
  announce({ tone: "busy", headline: "Asking the servers…", lines: [] });
  const described = await reader.describe(table.value.trim());
  fitBoxTo(described);
  if (key.value === "") throw new PirError("usage", "this table takes a key, not a password; type one");
  // The lookup may find a newer version, of another kind.
  const answer = await reader.explain(described.name, key.value, { password: described.passwords }).finally(() => void showKind());
  announce(result(answer.table, answer.matches));
  const found = answer.matches.flatMap((match) => match.records);
  showRecords(answer.table.passwords ? found.flatMap(withoutHash) : found);
  showServers([]);
}

/** A password's hash gives it away to whoever sees the screen. */
function withoutHash(fields: Fields): Fields[] {
  const rest = fields.filter(([, text]) => !/[0-9a-f]{27}/i.test(text));
  // The one column beside a hash is its count, and seldom has a name.
  if (rest.length === 1 && rest[0]?.[0] === "2") return [[["times seen", rest[0][1]]]];
  return rest.length > 0 ? [rest] : [];
}

/** Runs one step at a time, from a clear page, and shows whatever it throws. */
async function exclusively(step: () => Promise<void>): Promise<void> {
  if (isBusy) return;
  isBusy = key.readOnly = table.readOnly = true;
  button.ariaDisabled = "true";
  views = [];
  warnings.clear();
  for (const part of [verdict, records]) part.replaceChildren();
  servers.hidden = true;
  try {
    await step();
  } catch (error) {
    showFailure(error);
  }
  isBusy = key.readOnly = table.readOnly = false;
  button.ariaDisabled = "false";
}

function showFailure(error: unknown): void {
  const known = error instanceof PirError ? error : new PirError("usage", error instanceof Error ? error.message : String(error));
  announce(failure(known));
  if (known.kind !== "usage" && !known.accessEnded && !known.quotaUntil) showServers(known.servers);
}

function announce({ tone, headline, lines }: Verdict): void {
  const sentences = [...lines, ...warnings].map((line) => line.charAt(0).toUpperCase() + line.slice(1));
  const box = make("div", make("h2", headline), ...sentences.map((line) => make("p", line)));
  box.className = tone;
  verdict.replaceChildren(box);
}

function showRecords(found: Fields[]): void {
  for (const fields of found.slice(0, RECORDS_AT_A_TIME)) {
    const list = records.appendChild(make("dl"));
    for (const [name, text] of fields) list.append(make("dt", name), make("dd", text));
  }
  const rest = found.slice(RECORDS_AT_A_TIME);
  if (rest.length === 0) return;
  const more = records.appendChild(make("button", `Show more (${rest.length} left)`));
  more.addEventListener("click", () => {
    more.remove();
    showRecords(rest);
    records.querySelector("button")?.focus({ preventScroll: true });
  });
}

function showServers(faults: ServerFault[]): void {
  const lines = views.map(({ id, address, bytes, sample }) => {
    const fault = faults.find((server) => server.id === id);
    const note = fault ? (fault.lied ? "lied" : "failed") : `${bytes.toLocaleString("en")} B`;
    const line = make("li", make("span", address), make("code", sample), make("span", note));
    line.classList.toggle("lied", fault !== undefined);
    return line;
  });
  find("views", HTMLElement).replaceChildren(...lines);
  servers.hidden = lines.length === 0;
}

async function beside(name: string): Promise<string | undefined> {
  const response = await fetch(name, { cache: "no-cache" });
  return response.ok ? response.text() : undefined;
}

function make(tag: string, ...children: (Node | string)[]): HTMLElement {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

function find<T extends HTMLElement>(id: string, kind: new () => T): T {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no #${id}`);
  return element;
}
