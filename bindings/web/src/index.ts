/** Private, verified lookups from a browser. The reader is the Rust one, as WebAssembly. */

import init, { Core } from "./core/pir_web.js";

/** A record. A JSON value that is no string is given as its JSON, so that no digit is lost. */
export type Row = Record<string, string>;

/** A record's fields, in the order in which they were loaded. */
export type Fields = [name: string, text: string][];

/** One version of a table. */
export interface Table {
  name: string;
  version: number;
  /** When the version was made, by its owner's clock. Tables of release 0.1 do not say. */
  published: Date | null;
  /** The names of the key's columns; none if records are keyed by their position. */
  key: string[];
  /** The kind of key, such as `domain`, or null for exact keys. */
  match: string | null;
  /** Whether it has the hashes of passwords. */
  passwords: boolean;
  /** Whether an entry may also cover other keys. */
  covers: boolean;
}

/** A stored key that answers for one that was looked up, as its kind spells it. */
export interface Match {
  entry: string;
  records: Fields[];
}

/** A server, and what it did. */
export interface ServerFault {
  id: string;
  address: string;
  lied: boolean;
  message: string;
}

/** What one server was sent for a lookup. Any two of these together may reveal the key. */
export interface View {
  id: string;
  address: string;
  /** The length of its query. */
  bytes: number;
  /** Some of that query's bits, as `0` and `1`. */
  sample: string;
}

export interface Options {
  /** How many seconds a server may be silent. The default is 10. */
  timeout?: number;
  /** Where the newest version seen of each table is kept. The default is `localStorage`. */
  storage?: Pick<Storage, "getItem" | "setItem">;
  /** Hears what is worth checking, such as a liar that a replica stood in for. */
  onWarning?: (message: string) => void;
  /** Hears what each server was sent, once a lookup has ended in any way. */
  onSent?: (views: View[]) => void;
}

/** Why there is no result. The kinds follow the exit codes 2, 3 and 4 of `pir`. */
export class PirError extends Error {
  override readonly name = "PirError";

  constructor(
    readonly kind: "usage" | "lied" | "unavailable",
    message: string,
    /** Those at fault. A reader of an audience cannot always tell which server lied. */
    readonly servers: ServerFault[] = [],
    /** Why the servers no longer admit the credential, if that makes them `unavailable`. */
    readonly accessEnded: "expired" | "revoked" | null = null,
    /** If the call would pass the credential's quota, when its count starts again. */
    readonly quotaUntil: Date | null = null,
  ) {
    super(message);
  }
}

interface Found {
  table: Table;
  found: Match[][];
}
type Outcome = Found | { error: Pick<PirError, "kind" | "message" | "servers" | "accessEnded"> & { quotaUntil: number | null } };

/** A version's number is its time in microseconds, unless it is a count, which is far below this. */
const FIRST_TIMED_VERSION = 1e15;

let loading: Promise<unknown> | undefined;

/** Asks the servers, and returns only what it has verified. It keeps its connections. */
export class Reader {
  readonly #core: Core;
  readonly #options: Options;

  private constructor(core: Core, options: Options) {
    this.#core = core;
    this.#options = options;
  }

  /** Takes the text of a credential's file. It connects when it is first used. */
  static async open(credential: string, options: Options = {}): Promise<Reader> {
    const timeout = options.timeout ?? 10;
    if (!(timeout >= 0.001 && timeout <= 3600)) {
      throw new PirError("usage", "the timeout is in seconds, from 0.001 to 3600");
    }
    await (loading ??= init().catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));
    const settings = { onWarning: console.warn, ...options };
    try {
      return new Reader(new Core(credential, timeout * 1000, memory(settings)), settings);
    } catch (problem) {
      throw new PirError("usage", `cannot use the credential: ${String(problem)}`);
    }
  }

  /** The records of `key`. None at all is a verified "no such key". */
  async get(table: string, key: string): Promise<Row[]> {
    return (await this.getMany(table, [key])).flat();
  }

  /** The records of each key, in order, all from one version of the table. */
  async getMany(table: string, keys: readonly string[]): Promise<Row[][]> {
    return asRows(await this.getFields(table, keys));
  }

  /** As `get`, on a table that was loaded with `--passwords`. The password is hashed here. */
  async getPassword(table: string, password: string): Promise<Row[]> {
    return asRows(asFields(await this.#lookUp(table, [password], true))).flat();
  }

  /** As `getMany`, but it keeps the order of a record's fields, which an object may not. */
  async getFields(table: string, keys: readonly string[]): Promise<Fields[][]> {
    return asFields(await this.#lookUp(table, keys, false));
  }

  /** As `get` or `getPassword`, with the entries that matched and the version that they are of. */
  async explain(table: string, key: string, { password = false } = {}): Promise<{ table: Table; matches: Match[] }> {
    const result = await this.#lookUp(table, [key], password);
    return { table: result.table, matches: result.found.flat() };
  }

  /** The table as this reader has last seen it. It makes no query. */
  async describe(table: string): Promise<Table> {
    return (await this.#lookUp(table, [], false)).table;
  }

  async #lookUp(table: string, keys: readonly string[], passwords: boolean): Promise<Found> {
    const isText = (value: unknown): boolean => typeof value === "string";
    if (!isText(table) || isText(keys) || !keys.every(isText)) {
      throw new PirError("usage", "expected the name of a table, and keys that are strings");
    }
    const outcome = JSON.parse(await this.#core.look_up(table, [...keys], passwords)) as Outcome;
    if (keys.length > 0) {
      const views = JSON.parse(this.#core.take_views()) as View[];
      this.#options.onSent?.(views);
    }
    for (const warning of this.#core.take_warnings()) this.#options.onWarning?.(warning);
    if ("error" in outcome) {
      const { kind, message, servers, accessEnded, quotaUntil } = outcome.error;
      throw new PirError(kind, message, servers, accessEnded, quotaUntil === null ? null : new Date(1000 * quotaUntil));
    }
    const { version } = outcome.table;
    outcome.table.published = version < FIRST_TIMED_VERSION ? null : new Date(version / 1000);
    return outcome;
  }

  /** Closes its connections, so that the servers free their places at once. */
  async close(): Promise<void> {
    await this.#core.close();
  }
}

function asFields({ found }: Found): Fields[][] {
  return found.map((matches) => matches.flatMap((match) => match.records));
}

function asRows(found: Fields[][]): Row[][] {
  return found.map((records) => records.map((fields) => Object.fromEntries(fields)));
}

/** A browser may refuse any use of its storage, which must not end a lookup. */
function memory(options: Options): object {
  const attempt = <T>(use: (storage: NonNullable<Options["storage"]>) => T): T | undefined => {
    try {
      return use(options.storage ?? localStorage);
    } catch {
      // Later, since this call comes from inside the reader.
      queueMicrotask(() => {
        options.onWarning?.("cannot use the browser's storage, so versions seen now are forgotten");
      });
      return undefined;
    }
  };
  return {
    get: (name: string) => attempt((storage) => storage.getItem(name)),
    set: (name: string, value: string) => {
      attempt((storage) => {
        storage.setItem(name, value);
      });
    },
  };
}
