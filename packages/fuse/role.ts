import { type CloseReason, createLimits, type Role } from "@netrole/core";
import { readUint32LE, sleep } from "@netrole/core/internal";
import { ATTRIBUTE_OPERATIONS } from "./attribute_operations.ts";
import { DATA_OPERATIONS } from "./data_operations.ts";
import { DIRECTORY_OPERATIONS } from "./directory_operations.ts";
import { errnoOf } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import { HANDSHAKE_OPERATIONS } from "./handshake.ts";
import { LOCK_OPERATIONS } from "./lock_operations.ts";
import { NAME_OPERATIONS } from "./name_operations.ts";
import { OPEN_OPERATIONS, releaseFile } from "./open_operations.ts";
import { IN_HEADER_SIZE, MAX_REQUEST } from "./protocol.ts";
import { Session } from "./session.ts";
import type { Settings } from "./settings.ts";

const OPERATIONS = {
  ...HANDSHAKE_OPERATIONS,
  ...NAME_OPERATIONS,
  ...ATTRIBUTE_OPERATIONS,
  ...OPEN_OPERATIONS,
  ...DATA_OPERATIONS,
  ...DIRECTORY_OPERATIONS,
  ...LOCK_OPERATIONS,
};

const LIMITS = createLimits({ maxUnread: MAX_REQUEST });

/** Milliseconds for aborted operations to stop, and then for the releases and `destroy`. */
const ABORT_GRACE = 1000, CLEANUP_TIMEOUT = 10_000;

/** A session, and the promise of its end. */
export interface Served {
  readonly session: Session;
  /** Resolves once the connection has closed and the filesystem has been told. */
  readonly finished: PromiseWithResolvers<CloseReason>;
}

/** What {@linkcode FUSE} needs to serve `fs` on a connection. */
export function prepare(fs: Filesystem, settings: Settings): Served {
  return { session: new Session(fs, settings, OPERATIONS), finished: Promise.withResolvers() };
}

/** The filesystem's side of the kernel's FUSE protocol. */
export const FUSE: Role<Served> = {
  name: "fuse",

  open(wsi): void {
    wsi.limits = LIMITS;
    wsi.data.session.wsi = wsi;
  },

  data(wsi, bytes): number {
    let at = 0;
    while (bytes.length - at >= IN_HEADER_SIZE && wsi.reading) {
      const size = readUint32LE(bytes, at);
      if (size < IN_HEADER_SIZE || size > MAX_REQUEST) {
        const message = `A FUSE request cannot be ${size} bytes long.`;
        wsi.abort({ code: "protocol_error", fault: "peer", message });
      } else if (size <= bytes.length - at) {
        wsi.data.session.receive(size === bytes.length ? bytes : bytes.subarray(at, at + size));
        at += size;
      } else break;
    }
    return at;
  },

  // The mount is one of the context's resources, and is unmounted as such.
  drain(): void {},

  closed(wsi, reason): void {
    const { session, finished } = wsi.data;
    session.wsi = wsi;
    session.end();
    cleanUp(session).then(() => finished.resolve(reason));
  },
};

/** Whether `work` finishes within `timeout` milliseconds. */
async function inTime(session: Session, timeout: number, work: Promise<void>): Promise<boolean> {
  const stop = new AbortController();
  const late = sleep(session.wsi.context, timeout, stop.signal).then(() => false);
  return await Promise.race([work.then(() => true), late]).finally(() => stop.abort());
}

async function cleanUp(session: Session): Promise<void> {
  if (!session.idle) {
    await inTime(session, ABORT_GRACE, new Promise((resolve) => session.onIdle = resolve));
  }
  if (!session.initialized || await inTime(session, CLEANUP_TIMEOUT, tellEnd(session))) return;
  const message = `The filesystem at ${session.settings.mountpoint} did not finish its releases ` +
    `and "destroy" in ${CLEANUP_TIMEOUT} ms.`;
  session.wsi.context.log.warn(message);
}

async function tellEnd(session: Session): Promise<void> {
  const { context } = session.wsi;
  const call = { uid: 0, gid: 0, pid: 0, signal: new AbortController().signal };
  for (const file of session.files.values()) {
    await releaseFile(session, file, call).catch((error) => {
      if (errnoOf(error) === undefined) context.report(error, "the filesystem's release");
    });
  }
  try {
    await session.fs.destroy?.();
  } catch (error) {
    context.report(error, "the filesystem's destroy");
  }
}
