/**
 * stdiofs: a filesystem over any pair of byte streams, such as the pipes of ssh. Either end may be
 * the C program of that name.
 *
 * ```ts no-run
 * import { localFilesystem } from "@netrole/fuse";
 * import { provideStdio } from "@netrole/webfuse/stdio";
 *
 * const args = ["device", "stdiofs", "-f", "/mnt/pc"];
 * const ssh = new Deno.Command("ssh", { args, stdin: "piped", stdout: "piped" }).spawn();
 * await provideStdio({ readable: ssh.stdout, writable: ssh.stdin }, localFilesystem(".")).closed;
 * ```
 *
 * @module
 */

import {
  type CloseReason,
  ConnectionError,
  type Context,
  createLimits,
  type Role,
  type Wsi,
} from "@netrole/core";
import { abortable, checkOptions, copyBytes, is, type Rules } from "@netrole/core/internal";
import type { Filesystem } from "@netrole/fuse/filesystem";
import { adopt, type Adoptable, type AdoptSettings, defaultContext } from "@netrole/net";
import { DEFAULT_TIMEOUT, nextId } from "./calls.ts";
import { MAX_MESSAGE, Reader } from "./codec.ts";
import { Intake } from "./intake.ts";
import { checkFilesystem, type FileOperation, Lender } from "./lender.ts";
import { byNumber } from "./operations.ts";
import { type Carrier, Peer } from "./peer.ts";
import { remoteFilesystem } from "./remote_filesystem.ts";
import { respond, roomAfter } from "./respond.ts";
import { HEADER_SIZE, STDIOFS } from "./stdio_methods.ts";

/** One end of a stdiofs connection. Disposing it closes it. */
export interface StdioLink extends AsyncDisposable {
  /** Resolves once it has ended and its files are released. It never rejects. */
  readonly closed: Promise<CloseReason>;
  /** Ends it, and waits for that. */
  close(): Promise<void>;
  /** Lets it keep the process alive, as it does by default. */
  ref(): void;
  /** Lets the process exit while it is open. */
  unref(): void;
}

/** The end that uses the files. */
export interface StdioClient extends StdioLink {
  /** The provider's files, to mount. It is an empty folder once the provider has gone. */
  readonly filesystem: Filesystem;
}

/** Options for {@linkcode connectStdio}. */
export interface ConnectStdioOptions {
  /** Milliseconds that a call waits for its answer, before it fails with `ETIMEDOUT`. @default 10000 */
  timeout?: number;
  /** Gives up the wait for the provider's first answer. */
  signal?: AbortSignal;
  /** The context to run on. @default the thread's own */
  context?: Context;
}

const RULES: Rules<ConnectStdioOptions> = {
  timeout: is.duration,
  signal: is.object,
  context: is.object,
};
const LIMITS = createLimits({ maxUnread: MAX_MESSAGE, maxBuffered: 4 * MAX_MESSAGE });
const METHODS = byNumber(STDIOFS);

/** Gets the files of the provider at the other end of `source`. It rejects with a `ConnectionError`. */
export async function connectStdio(
  source: Adoptable,
  options: ConnectStdioOptions = {},
): Promise<StdioClient> {
  checkOptions("connectStdio", options, RULES);
  const { context = defaultContext(), timeout = DEFAULT_TIMEOUT, signal } = options;
  // Messages have no ids: answers come in the order of the requests, so many may be on their way.
  let answered = 0;
  let ended: CloseReason | undefined;
  const { wsi, link } = open(source, context, {
    message(bytes) {
      const fields = new Reader(bytes, 4);
      peer.calls.answer(answered = nextId(answered), [fields.i32(), fields]);
    },
    closed(reason) {
      ended = reason;
      peer.calls.end();
    },
  });
  const peer: Peer = new Peer(STDIOFS, carrier((bytes) => wsi.write(bytes)), context, timeout);
  try {
    const offered = new Set(await abortable(peer.ask("listoperations", {}), signal));
    peer.methods = Object.fromEntries(
      Object.entries(STDIOFS).filter(([name]) => offered.has(name)),
    );
  } catch (cause) {
    const why = (ended ?? cause as Error)?.message;
    const code = ended?.code ??
      ((cause as { code?: string })?.code === "ETIMEDOUT" ? "timeout" : "protocol_error");
    wsi.abort();
    signal?.throwIfAborted();
    const message = `No stdiofs provider answered. ${
      ended?.fault === "none" ? "The input ended." : why
    }`;
    throw new ConnectionError({ code, fault: "peer", message, cause });
  }
  return { ...link, filesystem: remoteFilesystem(() => ended ? undefined : peer) };
}

/** Lends `filesystem` to the stdiofs at the other end of `source`. */
export function provideStdio(
  source: Adoptable,
  filesystem: Filesystem,
  options: AdoptSettings = {},
): StdioLink {
  checkOptions("provideStdio", options, { context: is.object });
  checkFilesystem("provideStdio", filesystem);
  const { context = defaultContext() } = options;
  const lender = new Lender(filesystem, context, roomAfter(HEADER_SIZE));
  const { wsi, link } = open(source, context, {
    message: (bytes) => intake.add(bytes),
    closed: () => lender.end(intake),
  });
  const out = carrier((bytes) => intake.sent(wsi.write(bytes)));
  const intake: Intake<Uint8Array> = new Intake(wsi, 1, (bytes) => {
    const fields = new Reader(bytes, 4);
    const type = fields.i32();
    const [name, method] = METHODS.get(type) ?? [];
    if (!method) return wsi.abort(notStdiofs(`There is no method ${type}.`));
    return respond({ carrier: out, lender, id: 0, type, response: method[2] }, () => {
      if (name === "listoperations") return Object.keys(STDIOFS).filter((it) => it !== name);
      return lender.perform(name as FileOperation, method[1].read(fields));
    });
  });
  return link;
}

interface Ends {
  /** A whole message, which is the callee's to keep. */
  message(bytes: Uint8Array): void;
  closed(reason: CloseReason): Promise<void> | void;
}

function open(source: Adoptable, context: Context, ends: Ends): { wsi: Wsi; link: StdioLink } {
  const { promise: closed, resolve } = Promise.withResolvers<CloseReason>();
  const role: Role = {
    name: "stdiofs",
    data(wsi, bytes) {
      let at = 0;
      while (wsi.reading && bytes.length - at >= 4) {
        const size = new Reader(bytes, at).i32() >>> 0;
        if (size < HEADER_SIZE || size > MAX_MESSAGE) {
          wsi.abort(notStdiofs(`A message claims ${size} bytes. Does a login script print text?`));
        } else if (size > bytes.length - at) break;
        else ends.message(copyBytes(bytes.subarray(at, at += size)));
      }
      return at;
    },
    closed: async (_, reason) => resolve((await ends.closed(reason), reason)),
  };
  const wsi = adopt(source, role, undefined, { context });
  wsi.limits = LIMITS;
  const close = async (): Promise<void> => {
    wsi.close(undefined, { linger: false });
    await closed;
  };
  const link = { closed, close, ref: () => wsi.ref(), unref: () => wsi.unref() };
  return { wsi, link: { ...link, [Symbol.asyncDispose]: close } };
}

function carrier(write: (bytes: Uint8Array) => void): Carrier {
  return {
    begin: (writer, _, type) => writer.i32(0).i32(type),
    send(writer) {
      const bytes = writer.view();
      writer.patch(0, bytes.length);
      write(bytes);
    },
  };
}

function notStdiofs(why: string): CloseReason {
  return {
    code: "protocol_error",
    fault: "peer",
    message: `The peer does not speak stdiofs. ${why}`,
  };
}
