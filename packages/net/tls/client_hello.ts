import { concatBytes } from "@netrole/core/internal";

/** The most bytes and records that a ClientHello may take. A browser's is 2 KB, in one record. */
export const MAX_HELLO = 64 * 1024, MAX_HELLO_RECORDS = 256;

const HANDSHAKE = 22, CLIENT_HELLO = 1, SERVER_NAME = 0, ALPN = 16;

/** What a server needs to know to pick a site and a role. The engine checks all the rest. */
export interface ClientHello {
  /** In lower case. */
  readonly serverName: string | undefined;
  readonly alpn: readonly string[];
}

/** Reads the ClientHello at the start of a connection (RFC 8446 §4.1.2), or says why it cannot. */
export function readClientHello(
  bytes: Uint8Array,
): ClientHello | "incomplete" | "not_tls" | "malformed" {
  if (bytes[0] !== HANDSHAKE || (bytes.length > 1 && bytes[1] !== 3)) return "not_tls";
  const fragments: Uint8Array[] = [];
  let size = 0, needed = Infinity;
  for (let at = 0; size < needed;) {
    if (at + 5 > bytes.length) return "incomplete";
    const end = at + 5 + (bytes[at + 3] << 8 | bytes[at + 4]);
    if (bytes[at] !== HANDSHAKE || end === at + 5) return "malformed";
    if (end > MAX_HELLO || fragments.length === MAX_HELLO_RECORDS) return "malformed";
    if (end > bytes.length) return "incomplete";
    fragments.push(bytes.subarray(at + 5, end));
    size += end - at - 5;
    at = end;
    if (needed === Infinity && size >= 4) {
      const head = join(fragments);
      needed = 4 + (head[1] << 16 | head[2] << 8 | head[3]);
      if (head[0] !== CLIENT_HELLO || needed > MAX_HELLO) return "malformed";
    }
  }
  return readBody(new Fields(join(fragments).subarray(4, needed))) ?? "malformed";
}

function join(fragments: Uint8Array[]): Uint8Array {
  return fragments.length === 1 ? fragments[0] : concatBytes(fragments);
}

function readBody(body: Fields): ClientHello | undefined {
  let serverName: string | undefined;
  const alpn: string[] = [];
  body.take(2 + 32); // legacy_version, random
  body.vector(1); // legacy_session_id
  body.vector(2); // cipher_suites
  body.vector(1); // legacy_compression_methods
  const extensions = body.more ? body.vector(2) : body;
  while (extensions.more) {
    const type = extensions.integer(2);
    const content = extensions.vector(2);
    if (type === SERVER_NAME) {
      const list = content.vector(2);
      const isHostName = list.integer(1) === 0;
      serverName = list.vector(2).text().toLowerCase();
      if (!isHostName || !/^[!-~]{1,255}$/.test(serverName)) return undefined;
    } else if (type === ALPN) {
      for (const list = content.vector(2); list.more;) alpn.push(list.vector(1).text());
    }
  }
  return body.overrun ? undefined : { serverName, alpn };
}

const LATIN1 = new TextDecoder("latin1");

/** Reads the fields of RFC 8446 §3. Past the end it gives nothing, and marks the whole message. */
class Fields {
  overrun = false;
  #bytes: Uint8Array;
  readonly #message: Fields;

  constructor(bytes: Uint8Array, message?: Fields) {
    this.#bytes = bytes;
    this.#message = message ?? this;
  }

  get more(): boolean {
    return this.#bytes.length > 0;
  }

  take(size: number): Uint8Array {
    if (size > this.#bytes.length) this.#message.overrun = true;
    const taken = this.#bytes.subarray(0, size);
    this.#bytes = this.#bytes.subarray(size);
    return taken;
  }

  integer(size: number): number {
    return this.take(size).reduce((value, byte) => value << 8 | byte, 0);
  }

  /** The bytes that follow a length of `size` bytes. */
  vector(size: number): Fields {
    return new Fields(this.take(this.integer(size)), this.#message);
  }

  text(): string {
    return LATIN1.decode(this.#bytes);
  }
}
