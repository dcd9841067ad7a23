import { UsageError } from "@netrole/core";
import { EMPTY } from "@netrole/core/internal";
import { ERRNO } from "./errno.ts";
import { invalidate } from "./notices.ts";
import { InitFlag, MAJOR, MINOR, OLDEST_MINOR, Opcode } from "./protocol.ts";
import type { Operation, Request } from "./request.ts";
import type { Session } from "./session.ts";
import { type Reader, struct } from "./wire.ts";

const ALWAYS = InitFlag.ASYNC_READ | InitFlag.BIG_WRITES | InitFlag.HAS_IOCTL_DIR |
  InitFlag.AUTO_INVAL_DATA | InitFlag.DO_READDIRPLUS | InitFlag.READDIRPLUS_AUTO |
  InitFlag.ASYNC_DIO | InitFlag.PARALLEL_DIROPS | InitFlag.ABORT_ERROR | InitFlag.MAX_PAGES;

async function start(session: Session, request: Request, body: Reader): Promise<void> {
  const { fs, settings } = session;
  const { mountpoint, maxRead, maxWrite, maxBackground, congestionThreshold } = settings;
  const major = body.u32(), minor = body.u32();
  if (major !== MAJOR || minor < OLDEST_MINOR) {
    const message = `The kernel speaks FUSE ${major}.${minor}, and ${MAJOR}.${OLDEST_MINOR} ` +
      "(Linux 3.15) is the oldest that will do.";
    throw new UsageError("unsupported", message);
  }
  const offered = body.skip(4).u32();
  const maxTransfer = Math.max(maxRead, maxWrite);
  await fs.init?.({
    mountpoint,
    protocol: `${MAJOR}.${Math.min(minor, MINOR)}`,
    maxTransfer,
    invalidate: (path) => invalidate(session, path),
  });
  session.initialized = true;
  const wanted = ALWAYS | (fs.setlk ? InitFlag.POSIX_LOCKS : 0) |
    (fs.flock ? InitFlag.FLOCK_LOCKS : 0);
  const out = struct().u32(MAJOR).u32(MINOR).u32(settings.maxReadahead).u32(offered & wanted)
    .u32(maxBackground | congestionThreshold << 16).u32(maxWrite)
    .u32(1).u32(Math.ceil(maxTransfer / 4096)).zeros(32);
  session.reply(request, out.view());
}

/** The first request of a mount, and the last. */
export const HANDSHAKE_OPERATIONS: Record<number, Operation> = {
  [Opcode.INIT]: {
    run: (session, request, body) =>
      start(session, request, body).then(session.started.resolve, (error) => {
        session.reply(request, EMPTY, ERRNO.EPROTO);
        session.started.reject(error);
      }),
  },
  // Most mounts end without this, so the filesystem is told when the connection closes instead.
  [Opcode.DESTROY]: { run(): void {} },
};
