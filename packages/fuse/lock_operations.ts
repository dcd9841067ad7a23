import type { FileLock } from "./filesystem.ts";
import { Opcode } from "./protocol.ts";
import { need, type Operation } from "./request.ts";
import { type Reader, struct } from "./wire.ts";

/** F_RDLCK, F_WRLCK and F_UNLCK. */
const TYPES = ["read", "write", "unlock"] as const;
const LK_FLOCK = 1;
const OFFSET_MAX = 2n ** 63n - 1n;

/** The end of all that `owner` holds on a file. */
export function unlockAll(owner: bigint): FileLock {
  return { type: "unlock", start: 0, end: Infinity, pid: 0, owner };
}

function readLock(body: Reader): FileLock {
  const owner = body.big(), start = body.u64(), last = body.u64();
  const end = last > Number.MAX_SAFE_INTEGER ? Infinity : last;
  return { type: TYPES[body.u32()] ?? "unlock", start, end, pid: body.u32(), owner };
}

const setLock: Operation = {
  lingers: true,
  run({ fs, files }, request, body) {
    const { node, handle } = files.get(body.u64()), lock = readLock(body);
    const set = body.u32() & LK_FLOCK ? fs.flock : fs.setlk;
    need(set);
    return set.call(fs, node.lastPath, handle, lock, request.opcode === Opcode.SETLKW, request);
  },
};

/** The requests of fcntl(2) and flock(2). */
export const LOCK_OPERATIONS: Record<number, Operation> = {
  [Opcode.GETLK]: {
    async run(session, request, body) {
      const { node, handle } = session.files.get(body.u64()), wanted = readLock(body);
      need(session.fs.getlk);
      const held = await session.fs.getlk(node.lastPath, handle, wanted, request);
      const { start, end, type, pid } = held ?? unlockAll(0n);
      const out = struct().u64(start).u64(end === Infinity ? OFFSET_MAX : end);
      session.reply(request, out.u32(TYPES.indexOf(type)).u32(pid).view());
    },
  },
  [Opcode.SETLK]: setLock,
  [Opcode.SETLKW]: setLock,
};
