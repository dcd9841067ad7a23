import { EMPTY, isThenable } from "@netrole/core/internal";
import { readBriefly } from "./brief_read.ts";
import { FilesystemError } from "./errno.ts";
import { Notify, Opcode } from "./protocol.ts";
import { checkCount, checkExtent, need, type Operation, type Request } from "./request.ts";
import type { Session } from "./session.ts";
import { struct } from "./wire.ts";

const SEEK_DATA = 3, POLL_SCHEDULE_NOTIFY = 1, FSYNC_FDATASYNC = 1;
/** The reply to a copy has 32 bits for its count. */
const MAX_COPY = 2 ** 30;

let spare: Uint8Array = EMPTY;

/** A reply is written or copied at once, so all reads share this memory. */
function room(size: number): Uint8Array {
  if (spare.length < size) spare = new Uint8Array(size);
  return spare.subarray(0, size);
}

function replyData(session: Session, request: Request, data: Uint8Array, size: number): void {
  if (!(data instanceof Uint8Array) || data.length > size) {
    throw new TypeError(`A filesystem must give a Uint8Array of at most ${size} bytes here.`);
  }
  session.reply(request, data);
}

function replyWritten(session: Session, request: Request, count: number, most: number): void {
  const name = request.opcode === Opcode.WRITE ? "write" : "copyFileRange";
  session.reply(request, struct().u32(checkCount(name, count, most)).u32(0).view());
}

const sync: Operation = {
  lingers: true,
  run({ fs, files }, request, body) {
    const { node, handle } = files.get(body.u64());
    const method = request.opcode === Opcode.FSYNC ? fs.fsync : fs.fsyncdir;
    need(method);
    return method.call(fs, node.lastPath, handle, (body.u32() & FSYNC_FDATASYNC) !== 0, request);
  },
};

/** The requests on the content of an open file. */
export const DATA_OPERATIONS: Record<number, Operation> = {
  [Opcode.READ]: {
    lingers: true,
    run(session, request, body) {
      const { node, handle } = session.files.regular(body.u64());
      const offset = body.u64(), size = body.u32();
      need(session.fs.read);
      const data = readBriefly(session.fs, node.lastPath, handle, offset, size, request, room);
      if (!isThenable(data)) return replyData(session, request, data, size);
      return data.then((bytes) => replyData(session, request, bytes, size));
    },
  },

  [Opcode.WRITE]: {
    changes: true,
    lingers: true,
    run(session, request, body) {
      const { node, handle } = session.files.regular(body.u64());
      const offset = body.u64(), size = body.u32();
      need(session.fs.write);
      checkExtent(offset + size);
      const data = body.skip(20).bytes(size);
      const count = session.fs.write(node.lastPath, handle, offset, data, request);
      if (!isThenable(count)) return replyWritten(session, request, count, size);
      return count.then((written) => replyWritten(session, request, written, size));
    },
  },

  [Opcode.FSYNC]: sync,
  [Opcode.FSYNCDIR]: sync,

  [Opcode.FALLOCATE]: {
    changes: true,
    run({ fs, files }, request, body) {
      const { node, handle } = files.regular(body.u64()), offset = body.u64(), length = body.u64();
      need(fs.fallocate);
      checkExtent(offset + length);
      return fs.fallocate(node.lastPath, handle, body.u32(), offset, length, request);
    },
  },

  [Opcode.LSEEK]: {
    async run(session, request, body) {
      const { node, handle } = session.files.regular(body.u64()), offset = body.u64();
      const whence = body.u32() === SEEK_DATA ? "data" : "hole";
      need(session.fs.lseek);
      const found = await session.fs.lseek(node.lastPath, handle, offset, whence, request);
      session.reply(request, struct().u64(checkCount("lseek", found, 2 ** 53)).view());
    },
  },

  [Opcode.COPY_FILE_RANGE]: {
    changes: true,
    lingers: true,
    async run(session, request, body) {
      const from = session.files.regular(body.u64()), fromOffset = body.u64();
      const to = session.files.regular(body.skip(8).u64()), toOffset = body.u64();
      const length = Math.min(body.u64(), MAX_COPY);
      need(session.fs.copyFileRange);
      checkExtent(toOffset + length);
      const count = await session.fs.copyFileRange(
        from.node.lastPath,
        from.handle,
        fromOffset,
        to.node.lastPath,
        to.handle,
        toOffset,
        length,
        request,
      );
      replyWritten(session, request, count, length);
    },
  },

  [Opcode.IOCTL]: {
    changes: true,
    lingers: true,
    async run(session, request, body) {
      const { node, handle } = session.files.get(body.u64());
      const command = body.skip(4).u32(), argument = body.big();
      const inputSize = body.u32(), room = body.u32(), input = body.bytes(inputSize);
      need(session.fs.ioctl);
      const { result = 0, output = EMPTY } = await session.fs.ioctl(
        node.lastPath,
        handle,
        command,
        argument,
        input,
        room,
        request,
      );
      if (output.length > room) throw new FilesystemError("EOVERFLOW");
      session.reply(request, struct().u32(result).zeros(12).bytes(output).view());
    },
  },

  [Opcode.POLL]: {
    lingers: true,
    async run(session, request, body) {
      const { node, handle } = session.files.get(body.u64());
      const waiter = body.u64(), flags = body.u32(), events = body.u32();
      const notify = flags & POLL_SCHEDULE_NOTIFY
        ? () => session.send(0, Notify.POLL, struct().u64(waiter).view())
        : undefined;
      need(session.fs.poll);
      const ready = await session.fs.poll(node.lastPath, handle, events, notify, request);
      session.reply(request, struct().u32(ready).u32(0).view());
    },
  },

  [Opcode.BMAP]: {
    async run(session, request, body) {
      const block = body.u64(), blockSize = body.u32();
      need(session.fs.bmap);
      const found = await session.fs.bmap(request.node.path, blockSize, block, request);
      session.reply(request, struct().u64(checkCount("bmap", found, 2 ** 53)).view());
    },
  },
};
