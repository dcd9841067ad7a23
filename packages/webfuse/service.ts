import { type Address, type Context, Sul, UsageError } from "@netrole/core";
import { abortable, checkOptions, is, type Rules, withDeadline } from "@netrole/core/internal";
import { decodeName, type Filesystem, type MountInfo } from "@netrole/fuse/filesystem";
import { isToken } from "@netrole/http/internal";
import { defaultContext } from "@netrole/net";
import type { HandshakeInfo, Message, Socket, Verdict, WebSocketProtocol } from "@netrole/ws";
import { authenticate, type Authenticator } from "./authenticator.ts";
import { DEFAULT_TIMEOUT } from "./calls.ts";
import { Reader } from "./codec.ts";
import { Peer } from "./peer.ts";
import { remoteFilesystem } from "./remote_filesystem.ts";
import { refuseOrigin, SOCKET_LIMITS, socketCarrier } from "./web_socket.ts";
import { HEADER_SIZE, RESPONSE, SUBPROTOCOL, WEBFUSE2 } from "./webfuse2_methods.ts";

/** Options for {@linkcode webfuse}. */
export interface WebfuseOptions {
  /** Checks each provider's token before any file call reaches it. @default all are let in */
  authenticator?: Authenticator;
  /** A header that may bring the token. A provider that sends none is asked. @default none */
  authHeader?: string;
  /** Milliseconds for a call's answer, and for the authenticator's. @default 10000 */
  timeout?: number;
  /** Other origins whose pages may provide, such as `https://app.example`. @default none */
  origins?: readonly string[];
  /**
   * What the filesystem's `read` gives is emptied at the end of the turn, which is all that a mount
   * needs. That spares the garbage collector most of the cost of a large read. @default false
   */
  borrow?: boolean;
  /** A provider has taken over. */
  onAttach?(address: Address | undefined): void;
  /** That provider has gone. */
  onDetach?(address: Address | undefined): void;
  /** The context of the listener that serves it. @default the thread's own */
  context?: Context;
}

/** The mounting end of webfuse2. */
export interface Webfuse {
  /** The files of the present provider, to mount. With none it is an empty folder. */
  readonly filesystem: Filesystem;
  /** The protocol that providers connect to, for `ws` or `upgrade`. */
  readonly protocol: WebSocketProtocol;
}

export const WEBFUSE_RULES: Rules<WebfuseOptions> = {
  authenticator: is.either(
    is.function,
    (path) => typeof path === "string" && path ? undefined : "a program's path",
  ),
  authHeader: (name) => typeof name === "string" && isToken(name) ? undefined : "a header's name",
  timeout: is.duration,
  origins: is.listOf((it) =>
    URL.parse(String(it))?.host ? undefined : 'an origin such as "https://app.example"'
  ),
  borrow: is.boolean,
  onAttach: is.function,
  onDetach: is.function,
  context: is.object,
};

/** The most providers that wait to authenticate, and the most checks that run at once. */
const MAX_STRANGERS = 16;
/** Milliseconds that a provider has to give its token, which a person may have to type. */
export const TOKEN_TIMEOUT = 120_000;
const MAX_TOKEN = 64 * 1024;
const GETCREDS = WEBFUSE2.getcreds![0];
/** The `data` of a socket whose header had a good token. No caller of `upgrade` can forge it. */
const TRUSTED = Symbol("trusted");

/** Makes the mounting end of webfuse2, for a server of your own. One provider is served at a time. */
export function webfuse(options: WebfuseOptions = {}): Webfuse {
  checkOptions("webfuse", options, WEBFUSE_RULES);
  if (options.authHeader && !options.authenticator) {
    const message =
      'webfuse: "authHeader" is set but "authenticator" is not, so nothing would check it.';
    throw new UsageError("invalid_option", message);
  }
  const { context = defaultContext() } = options;
  const seat = new Seat(options, context);
  let mounted = 0;
  if (options.borrow) keepFreedMemory();
  return {
    filesystem: {
      ...remoteFilesystem(
        () => seat.peer,
        options.borrow ? (data) => free(context, data) : undefined,
      ),
      init(mount): void {
        mounted++;
        seat.mounts.add(mount);
      },
      // It is not told which mount has ended, and one that has takes no harm from `invalidate`.
      destroy: () => void (--mounted === 0 && seat.mounts.clear()),
    },
    protocol: {
      ...SOCKET_LIMITS,
      name: SUBPROTOCOL,
      origins: "*",
      handshake: (request, info) => seat.handshake(request, info),
      open: (socket) => seat.open(socket),
      message: (socket, data) => seat.message(socket, data),
      close: (socket) => seat.close(socket),
    },
  };
}

/** Gives back the memory of a read, if its message had that to itself: small ones share a slab. */
function free(context: Context, data: Uint8Array): void {
  const buffer = data.buffer as ArrayBuffer;
  if (data.length < 65_536 || buffer.byteLength !== HEADER_SIZE + 8 + data.length) return;
  context.defer(() => void buffer.transfer(0));
}

/**
 * glibc hands the top of its heap back once that is twice the largest block ever freed. Two reads
 * are as much, and the next would fault every page in again. See M_MMAP_THRESHOLD in mallopt(3).
 */
function keepFreedMemory(): void {
  new ArrayBuffer(2 * 1024 * 1024).transfer(0);
}

/** The one place for a provider, and those that ask for it. */
class Seat {
  peer: Peer | undefined;
  readonly mounts = new Set<MountInfo>();
  readonly #options: WebfuseOptions;
  readonly #context: Context;
  readonly #timeout: number;
  /** Those that were asked for a token, oldest first, with their time limits. */
  readonly #strangers = new Map<Socket, Sul>();
  #socket: Socket | undefined;
  #checks = 0;

  constructor(options: WebfuseOptions, context: Context) {
    this.#options = options;
    this.#context = context;
    this.#timeout = options.timeout ?? DEFAULT_TIMEOUT;
  }

  async handshake(request: Request, info: HandshakeInfo): Promise<Verdict> {
    const { origins, authHeader } = this.#options;
    const refusal = refuseOrigin(request, info, origins);
    const token = authHeader && request.headers.get(authHeader);
    if (refusal || !token) return refusal;
    // A header's characters are its bytes, so a token in UTF-8 is the same either way.
    const good = await this.#check(decodeName(Uint8Array.from(token, (it) => it.charCodeAt(0))));
    if (good) return { data: TRUSTED };
    return good === false
      ? new Response("The token is wrong.\n", { status: 401 })
      : new Response("The token cannot be checked now.\n", { status: 503 });
  }

  open(socket: Socket): void {
    if (this.peer || !this.#options.authenticator || socket.data === TRUSTED) {
      return this.#attach(socket);
    }
    // The oldest gives way, so that silent strangers cannot keep the owner out.
    if (this.#strangers.size >= MAX_STRANGERS) {
      const [oldest] = this.#strangers.keys();
      this.close(oldest);
      oldest.terminate();
    }
    const limit = new Sul(
      this.#context.scheduler,
      () => socket.close(1008, "No token came in time."),
    );
    limit.schedule(TOKEN_TIMEOUT * 1000);
    this.#strangers.set(socket, limit);
    socket.send(Uint8Array.of(0, 0, 0, 1, GETCREDS));
  }

  message(socket: Socket, data: Message): Promise<void> | void {
    if (typeof data === "string" || data.length < HEADER_SIZE || !(data[4] & RESPONSE)) {
      return this.#dismiss(socket, 1002, "That is not a webfuse2 response.");
    }
    const fields = new Reader(data);
    const id = fields.i32(), type = fields.u8() & ~RESPONSE;
    if (socket === this.#socket) return this.peer!.calls.answer(id, [type, fields]);
    if (!this.#strangers.has(socket)) return;
    const size = data.length - HEADER_SIZE - 4;
    if (
      type === GETCREDS && size >= 0 && size <= MAX_TOKEN &&
      new Reader(data, HEADER_SIZE).i32() >>> 0 <= size
    ) {
      return this.#admit(socket, decodeName(fields.bytes()));
    }
    this.#dismiss(socket, 1008, "A token is needed.");
  }

  close(socket: Socket): void {
    this.#strangers.get(socket)?.cancel();
    this.#strangers.delete(socket);
    if (socket !== this.#socket) return;
    this.peer!.calls.end();
    this.peer = this.#socket = undefined;
    this.#changed(this.#options.onDetach, socket);
  }

  async #admit(socket: Socket, token: string): Promise<void> {
    const good = await this.#check(token);
    this.close(socket);
    if (socket.state !== "open") return;
    if (good) this.#attach(socket);
    else if (good === false) socket.close(1008, "The token is wrong.");
    else socket.close(1013, "The token cannot be checked now.");
  }

  /** Whether the token is good, or nothing if that cannot be told. */
  async #check(token: string): Promise<boolean | undefined> {
    if (this.#checks >= MAX_STRANGERS) return;
    const context = this.#context, timeout = this.#timeout;
    const expired = (): Error => new Error(`It gave no answer in ${timeout} ms.`);
    this.#checks++;
    try {
      return await withDeadline(context, { timeout, expired }, (signal) => {
        return abortable(
          authenticate(this.#options.authenticator!, token, context, signal),
          signal,
        );
      });
    } catch (error) {
      context.report(error, "the authenticator");
    } finally {
      this.#checks--;
    }
  }

  #attach(socket: Socket): void {
    if (this.peer) return socket.close(1013, "Another provider is connected.");
    this.#socket = socket;
    const carrier = socketCarrier((bytes) => socket.send(bytes));
    this.peer = new Peer(WEBFUSE2, carrier, this.#context, this.#timeout);
    this.#changed(this.#options.onAttach, socket);
  }

  #dismiss(socket: Socket, code: number, reason: string): void {
    socket.close(code, reason);
    this.close(socket);
  }

  #changed(listener: WebfuseOptions["onAttach"], socket: Socket): void {
    for (const mount of this.mounts) mount.invalidate("/");
    listener?.(socket.remoteAddress);
  }
}
