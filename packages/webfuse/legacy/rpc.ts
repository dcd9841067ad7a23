/** The older protocol's messages: JSON-RPC with no version, and with status codes of its own. */

import type { Context } from "@netrole/core";
import { decodeUtf8 } from "@netrole/core/internal";
import {
  type Call,
  ERRNO,
  type ErrnoCode,
  errnoOf,
  FilesystemError,
} from "@netrole/fuse/filesystem";
import type { Message, Socket } from "@netrole/ws";
import { Calls } from "../calls.ts";
import { malformed, MAX_MESSAGE } from "../codec.ts";
import { Intake } from "../intake.ts";
import { CONCURRENCY } from "../provider.ts";

/** What this end does for each method that the peer may call. */
export type RpcMethods = Readonly<Record<string, (params: unknown[]) => unknown>>;

type Fields = Readonly<Record<string, unknown>>;

interface Request {
  readonly length: number;
  readonly message: Fields;
}

const BAD = 1;
const STATUSES: readonly (readonly [number, ErrnoCode])[] = [
  [2, "ENOSYS"],
  [3, "ETIMEDOUT"],
  [4, "EBUSY"],
  [5, "EINVAL"],
  [101, "ENOENT"],
  [101, "ENOTDIR"],
  [102, "EACCES"],
  [102, "EPERM"],
  [102, "EROFS"],
];

/** The fields of what should be an object. */
export function fieldsOf(value: unknown): Fields {
  return typeof value === "object" && value !== null ? value as Fields : {};
}

/** A peer's whole number. The C programs write unsigned 32-bit ones as if they were signed. */
export function integer(value: unknown, what: string): number {
  if (!Number.isSafeInteger(value)) throw malformed(`"${what}" is not a whole number`);
  return value as number < 0 ? value as number >>> 0 : value as number;
}

function parse(text: string): Fields | undefined {
  try {
    return fieldsOf(JSON.parse(text));
  } catch {
    // The C adapter writes broken JSON for a control character in a name. That fails only its own call.
    const id = /"id":(\d+)}$/.exec(text.slice(-24))?.[1];
    const method = /^{"method":"(\w+)"/.exec(text.slice(0, 32))?.[1];
    return id === undefined ? undefined : { method, id: Number(id) };
  }
}

/** Calls in both directions on one socket. */
export class Rpc {
  readonly intake: Intake<Request>;
  readonly #socket: Socket;
  readonly #context: Context;
  readonly #methods: RpcMethods;
  readonly #calls: Calls<Fields>;

  /** With `inOrder` the peer's requests run one at a time, so one may rely on the one before. */
  constructor(
    socket: Socket,
    context: Context,
    timeout: number,
    methods: RpcMethods,
    inOrder = false,
  ) {
    this.#socket = socket;
    this.#context = context;
    this.#methods = methods;
    this.#calls = new Calls(context, timeout);
    this.intake = new Intake(
      socket,
      inOrder ? 1 : CONCURRENCY,
      ({ message }) => this.#serve(message),
    );
  }

  call(method: string, params: unknown[], caller?: Call, weight: number = 0): Promise<unknown> {
    return this.#calls.ask({
      weight,
      caller,
      send: (id) => this.#socket.send(JSON.stringify({ method, params, id })),
      read({ result, error }) {
        if (result !== undefined) return result;
        const { code } = fieldsOf(error);
        const name = STATUSES.find(([status]) => status === code)?.[1] ?? "EIO";
        throw new FilesystemError(name, `The peer refused "${method}" with ${name}.`);
      },
    });
  }

  notify(method: string, params: unknown[]): void {
    this.#socket.send(JSON.stringify({ method, params }));
  }

  receive(data: Message): void {
    const message = parse(typeof data === "string" ? data : decodeUtf8(data, 0, data.length));
    if (!message) return this.#socket.close(1007, "That is not JSON.");
    if (typeof message.method === "string") this.intake.add({ length: data.length, message });
    else this.#calls.answer(message.id as number, message);
  }

  /** The socket has closed, so the calls that wait fail now. */
  end(): void {
    this.#calls.end();
  }

  async #serve({ method, params, id }: Fields): Promise<void> {
    let text;
    // Only a number is echoed, so that no answer can be made large or deep.
    const answered = typeof id === "number";
    try {
      if (!Object.hasOwn(this.#methods, method as string)) throw new FilesystemError("ENOSYS");
      if (!Array.isArray(params)) throw new FilesystemError("EINVAL");
      const result = await this.#methods[method as string](params) ?? {};
      text = answered && JSON.stringify({ result, id });
      if (text && text.length > MAX_MESSAGE) throw new FilesystemError("EOVERFLOW");
    } catch (error) {
      const errno = errnoOf(error);
      if (errno === undefined) this.#context.report(error, `the answer to "${method}"`);
      const wanted = errno === ERRNO.EPROTO ? ERRNO.EINVAL : errno;
      const [code, message] = STATUSES.find(([, name]) => ERRNO[name] === wanted) ?? [BAD, "EIO"];
      text = answered && JSON.stringify({ error: { code, message }, id });
    }
    if (text) this.intake.sent(this.#socket.send(text));
  }
}
