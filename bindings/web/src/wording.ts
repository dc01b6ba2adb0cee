/** What the page says of a table, of a result and of a failure. */

import type { Match, PirError, Table } from "./index.js";

export interface Verdict {
  /** Its class in the style sheet. */
  tone: "busy" | "found" | "absent" | "failed" | "lied" | "breached";
  headline: string;
  lines: string[];
}

const KINDS: Partial<Record<string, string>> = {
  hash: "a hash, in hexadecimal digits of either case",
  code: "a code, in any case, with or without dots, dashes and spaces",
  name: "a name, in any case and order of words. Nothing is fuzzy, so another spelling is not found",
  phone: "a phone number that starts with + or 00 and its country",
  domain: "a domain. An entry also covers the names below it",
  network: "an IP address or a network. An entry also covers the addresses inside it",
  prefix: "any key. An entry also covers the keys that start with it",
  indicator: "a domain, an IP address, a URL, an e-mail address or a hash",
};
const SECONDS: [Intl.RelativeTimeFormatUnit, number][] = [["day", 86_400], ["hour", 3600], ["minute", 60]];
const ENTRIES_SHOWN = 5;

export function keyHint({ name, key, match, passwords }: Table): string {
  if (passwords) return `“${name}” takes a password. It is hashed here, and no server sees any part of it.`;
  if (match !== null) return `“${name}” takes ${KINDS[match] ?? `keys of the kind ${match}`}.`;
  if (key.length === 0) return `“${name}” takes the number of a row, from 1.`;
  const joined = key.length > 1 ? ", with commas between them" : "";
  return `“${name}” takes an exact key, spelled as in the table: ${key.join(", ")}${joined}.`;
}

export function result(table: Table, matches: Match[]): Verdict {
  const source = `Table “${table.name}”, ${age(table)}.`;
  if (table.passwords) {
    return matches.length > 0
      ? { tone: "breached", headline: "This password is breached", lines: ["Verified: it is in the list. Do not use it.", source] }
      : { tone: "absent", headline: "This password is not in this list", lines: ["Verified. That alone does not make it a good one.", source] };
  }
  if (matches.length === 0) {
    return { tone: "absent", headline: "No such key", lines: ["Verified: the table does not have it.", source] };
  }
  const count = matches.reduce((sum, match) => sum + match.records.length, 0);
  const headline = `Found ${count.toLocaleString("en")} record${count === 1 ? "" : "s"}`;
  const covering = table.covers ? [matched(table, matches)] : [];
  return { tone: "found", headline, lines: [...covering, "Verified: this is what the owner loaded.", source] };
}

export function failure({ kind, message, servers, accessEnded, quotaUntil }: PirError): Verdict {
  const details = servers.map((server) => server.message);
  if (kind === "usage") return { tone: "failed", headline: "That did not work", lines: [message] };
  if (accessEnded) {
    const cause = accessEnded === "expired" ? "Your invitation has expired." : "The servers no longer admit this credential.";
    return { tone: "failed", headline: "Your access has ended", lines: [`${cause} Ask the table's owner for a new one.`] };
  }
  if (quotaUntil) {
    const when = quotaUntil.toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });
    return { tone: "failed", headline: "Today's quota is used up", lines: [`Nothing was looked up. Try again after ${when}.`] };
  }
  if (kind === "unavailable") return { tone: "failed", headline: "The servers cannot answer now", lines: details };
  const liars = servers.filter((server) => server.lied).map((server) => server.address);
  const who = liars.length > 0 ? `Server ${liars.join(" and server ")}` : "A server";
  const advice = "The answer failed its check, so nothing is shown. Tell the table's owner.";
  return { tone: "lied", headline: `${who} lied`, lines: [advice, ...details] };
}

function matched(table: Table, matches: Match[]): string {
  // An indicator's URL is stored with no scheme.
  const shown = ({ entry }: Match): string => (table.match === "indicator" ? entry.replace(/^\/\//, "") : entry);
  const entries = matches.slice(0, ENTRIES_SHOWN).map((match) => `“${shown(match)}”`);
  if (matches.length > ENTRIES_SHOWN) entries.push(`${matches.length - ENTRIES_SHOWN} more`);
  return `Matched the ${matches.length === 1 ? "entry" : "entries"} ${new Intl.ListFormat("en").format(entries)}.`;
}

function age({ version, published }: Table): string {
  if (!published) return `version ${version}, which has no date`;
  const seconds = (Date.now() - published.getTime()) / 1000;
  if (seconds < -3600) return `dated ${published.toLocaleString("en")}, which is ahead of this device's clock`;
  const step = SECONDS.find(([, length]) => seconds >= length);
  if (!step) return "last changed less than a minute ago";
  return `last changed ${new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / step[1]), step[0])}`;
}
