import { type Address, UsageError } from "@netrole/core";
import { viewBytes } from "@netrole/core/internal";
import type { Channel } from "./channel.ts";

/** The two directions of a connection, as Web Streams of bytes. One may be left out. */
export interface StreamPair {
  /** What the peer sends. */
  readonly readable?: ReadableStream<Uint8Array>;
  /** What goes to the peer. Closing it is the half-close. */
  readonly writable?: WritableStream<Uint8Array>;
}

/** The part of a `Deno.Conn` that adopting one uses. */
export interface Conn {
  /** This end's address. */
  readonly localAddr: { readonly transport: string };
  /** The peer's address. */
  readonly remoteAddr: { readonly transport: string };
  /** Reads into `buffer`, and gives the count, or null at the end. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Writes some of `bytes`, and gives the count. */
  write(bytes: Uint8Array): Promise<number>;
  /** The half-close. */
  closeWrite(): Promise<void>;
  /** Releases it. */
  close(): void;
  /** Lets it keep the process alive. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}

const READ_SIZE = 64 * 1024;

function ignore(): void {}

/** A pair of streams as a channel. It locks them. */
export function streamChannel({ readable, writable }: StreamPair): Channel {
  if (readable?.locked || writable?.locked) {
    throw new UsageError("invalid_argument", "A stream that is locked cannot be adopted.");
  }
  const reader = readable?.getReader();
  const writer = writable?.getWriter();
  return {
    read: reader && (async () => {
      const { done, value } = await reader.read();
      const bytes = viewBytes(value);
      if (!done && !bytes) throw new TypeError("The readable stream gave something but bytes.");
      return bytes;
    }),
    write: writer && ((bytes) => writer.write(bytes).then(() => bytes.length)),
    end: writer && (() => writer.close()),
    close(orderly: boolean): void {
      // A stream that has already failed rejects these, with the error that the connection has.
      reader?.cancel().catch(ignore);
      if (!orderly) writer?.abort().catch(ignore);
    },
  };
}

/** A `Deno.Conn` as a channel. Its own streams would not do: ending either closes both. */
export function connChannel(conn: Conn): Channel {
  const buffer = new Uint8Array(READ_SIZE);
  return {
    local: addressOf(conn.localAddr),
    remote: addressOf(conn.remoteAddr),
    read: () =>
      conn.read(buffer).then((count) => count === null ? undefined : buffer.subarray(0, count)),
    write: (bytes) => conn.write(bytes),
    end: () => conn.closeWrite(),
    setRef: (ref) => ref ? conn.ref() : conn.unref(),
    close(): void {
      try {
        conn.close();
      } catch {
        // Its first owner has closed it, which the failed read has reported.
      }
    },
  };
}

function addressOf(address: { transport: string; path?: string | null }): Address | undefined {
  if (address.transport === "unix") return { transport: "unix", path: address.path ?? "" };
  return address.transport === "tcp" ? address as Address : undefined;
}
