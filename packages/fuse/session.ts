import type { Wsi } from "@netrole/core";
import { EMPTY, isThenable, readUint32LE } from "@netrole/core/internal";
import { Admission } from "./admission.ts";
import { ERRNO, errnoOf, FilesystemError } from "./errno.ts";
import type { Filesystem } from "./filesystem.ts";
import { Nodes } from "./nodes.ts";
import { OpenFiles } from "./open_files.ts";
import { IN_HEADER_SIZE, Opcode, OUT_HEADER_SIZE } from "./protocol.ts";
import { type Operation, Request } from "./request.ts";
import type { Settings } from "./settings.ts";
import { Reader, u64At } from "./wire.ts";

const NAMES = new Map(Object.entries(Opcode).map(([name, code]) => [code as number, name]));

/** What `allowRoot` lets through from anyone: requests on a file that is open already. */
const ON_OPEN_FILES = new Set<number>([
  Opcode.INIT,
  Opcode.READ,
  Opcode.WRITE,
  Opcode.FSYNC,
  Opcode.FLUSH,
  Opcode.RELEASE,
  Opcode.READDIR,
  Opcode.READDIRPLUS,
  Opcode.FSYNCDIR,
  Opcode.RELEASEDIR,
]);

const header = new Uint32Array(OUT_HEADER_SIZE / 4);
const headerBytes = new Uint8Array(header.buffer);

/** One mount's side of the conversation with the kernel. */
export class Session {
  readonly fs: Filesystem;
  readonly settings: Settings;
  readonly nodes: Nodes = new Nodes();
  readonly files: OpenFiles = new OpenFiles();
  /** Settles once the kernel's INIT is answered. */
  readonly started: PromiseWithResolvers<void> = Promise.withResolvers();
  wsi!: Wsi;
  /** Whether the filesystem's `init` has succeeded. */
  initialized = false;
  /** Goes up whenever a change starts or ends. */
  changes = 0;
  ended = false;
  /** Called whenever the last request under way has finished. */
  onIdle: (() => void) | undefined;
  readonly #operations: Readonly<Record<number, Operation>>;
  readonly #admission: Admission;

  constructor(fs: Filesystem, settings: Settings, operations: Record<number, Operation>) {
    this.fs = fs;
    this.settings = settings;
    this.#operations = operations;
    this.#admission = new Admission(settings.maxConcurrent, (it, bytes) => this.#start(it, bytes));
  }

  get idle(): boolean {
    return this.#admission.idle;
  }

  /** Serves one whole message, whose bytes are valid during the call only. */
  receive(message: Uint8Array): void {
    const opcode = readUint32LE(message, 4);
    if (opcode === Opcode.FORGET || opcode === Opcode.BATCH_FORGET) return this.#forget(message);
    if (opcode === Opcode.INTERRUPT) {
      // The kernel sends this only after the request itself, so an unknown one has been answered.
      const request = this.#admission.find(u64At(message, IN_HEADER_SIZE));
      return request?.abort(new FilesystemError("EINTR", "The caller was interrupted."));
    }
    const operation = this.#operations[opcode];
    const id = u64At(message, 16);
    const node = id === 0 ? this.nodes.root : this.nodes.find(id);
    if (!operation || !node) {
      return this.send(u64At(message, 8), operation ? -ERRNO.ESTALE : -ERRNO.ENOSYS, EMPTY);
    }
    const request = new Request(message, node, operation);
    try {
      if (this.settings.allowRoot) this.#checkCaller(request);
      const moves = operation.moves?.(this, request, new Reader(message, IN_HEADER_SIZE));
      request.moves = moves?.filter((moved) => moved !== undefined);
    } catch (error) {
      return this.#refuse(request, error);
    }
    this.#admission.enter(request, message);
  }

  /** Answers `request`, unless that has been done. */
  reply(request: Request, body: Uint8Array, errno: number = 0): void {
    if (request.answered) return;
    request.answered = true;
    if (this.settings.debug) {
      const { opcode, node, pid } = request;
      const result = errno ? new FilesystemError(errno).code : `${body.length} bytes`;
      this.wsi.context.log.warn(`fuse: ${NAMES.get(opcode)} ${node.lastPath} by ${pid}: ${result}`);
    }
    this.send(request.unique, -errno, body);
  }

  /** Sends a reply, or with a `unique` of 0 the notice that `status` names. */
  send(unique: number, status: number, body: Uint8Array): void {
    header[0] = OUT_HEADER_SIZE + body.length;
    header[1] = status;
    header[2] = unique;
    header[3] = unique / 2 ** 32;
    this.wsi.write(headerBytes);
    if (body.length > 0) this.wsi.write(body);
  }

  /** Fails and aborts all that is under way. */
  end(): void {
    this.ended = true;
    const reason = new FilesystemError("ENOTCONN", "The mount has ended.");
    for (const request of this.#admission.close()) {
      this.reply(request, EMPTY, reason.errno);
      request.abort(reason);
    }
  }

  #checkCaller({ uid, opcode }: Request): void {
    if (uid === 0 || uid === this.settings.owner.uid || ON_OPEN_FILES.has(opcode)) return;
    throw new FilesystemError("EACCES");
  }

  #forget(message: Uint8Array): void {
    if (readUint32LE(message, 4) === Opcode.FORGET) {
      return this.nodes.forget(u64At(message, 16), u64At(message, IN_HEADER_SIZE));
    }
    for (let at = IN_HEADER_SIZE + 8; at + 16 <= message.length; at += 16) {
      this.nodes.forget(u64At(message, at), u64At(message, at + 8));
    }
  }

  #start(request: Request, message: Uint8Array): void {
    if (request.operation.changes) this.changes++;
    try {
      const result = request.operation.run(this, request, new Reader(message, IN_HEADER_SIZE));
      if (isThenable(result)) {
        return void result.then(() => this.#finish(request), (error) => {
          this.#refuse(request, error);
          this.#finish(request);
        });
      }
    } catch (error) {
      this.#refuse(request, error);
    }
    this.#finish(request);
  }

  #refuse(request: Request, error: unknown): void {
    const errno = errnoOf(error);
    if (errno === undefined) {
      const { opcode, node } = request;
      this.wsi.context.report(error, `the filesystem's ${NAMES.get(opcode)} at ${node.lastPath}`);
    }
    this.reply(request, EMPTY, errno ?? ERRNO.EIO);
  }

  #finish(request: Request): void {
    if (request.operation.changes) this.changes++;
    this.reply(request, EMPTY);
    this.#admission.leave(request);
    if (this.onIdle && this.idle) this.onIdle();
  }
}
