import { EMPTY } from "@netrole/core/internal";
import type { Exchange, Field, HandlerInfo } from "@netrole/http";
import { END, START, WHOLE } from "../backend.ts";
import { StreamError } from "../errors.ts";
import { toField } from "../http/field_text.ts";
import type { AcceptedStream, Acceptor, Peer } from "./accepted.ts";
import { requestMetadata } from "./request_metadata.ts";

/** The part of an exchange through which a transaction answers. */
export type Replier = Pick<
  Exchange,
  "signal" | "respond" | "start" | "write" | "ready" | "end" | "abort"
>;

/** Serves one HTTP request as a stream. */
export function transact(
  acceptor: Acceptor,
  method: string,
  request: HandlerInfo,
  replier: Replier,
): void {
  const metadata = requestMetadata(acceptor.type, method, request);
  if (metadata) new Transaction(acceptor, request, replier).run(metadata);
  else replier.respond(400);
}

class Transaction implements Peer {
  readonly kind = "transaction";
  readonly remoteAddress: Peer["remoteAddress"];
  readonly tls: Peer["tls"];
  readonly #acceptor: Acceptor;
  readonly #request: HandlerInfo;
  readonly #replier: Replier;
  readonly #headers = new Map<string, string>();
  #status = 200;
  #length: number | undefined;
  #reply: "unsent" | "started" | "sent" = "unsent";
  #received = false;
  #paused: PromiseWithResolvers<void> | undefined;
  #stream: AcceptedStream | undefined;

  constructor(acceptor: Acceptor, request: HandlerInfo, replier: Replier) {
    this.#acceptor = acceptor;
    this.#request = request;
    this.#replier = replier;
    this.remoteAddress = request.remoteAddr;
    this.tls = request.tls;
  }

  async run(metadata: Map<string, string>): Promise<void> {
    const stream = this.#stream = this.#acceptor.open(this);
    const { backend } = stream;
    const lose = (cause: unknown): void => {
      const message = `The client of "${stream.type}" left before the transaction was over.`;
      const cut = new StreamError("interrupted", message, { cause });
      stream.lost(this.#reply === "sent" ? undefined : cut);
    };
    const { signal } = this.#replier;
    // Later, because writing to a HEAD aborts, and a back end must not call back from a write.
    signal.addEventListener("abort", () => stream.context.defer(() => lose(signal.reason)));
    stream.start(metadata, "SERVER_TXN");
    let start = START;
    const deliver = async (chunk: Uint8Array, end: number): Promise<void> => {
      while (this.#paused) await this.#paused.promise;
      backend.receive(chunk, start | end, true);
      start = 0;
    };
    try {
      await this.#request.read((chunk) => deliver(chunk, 0));
    } catch (error) {
      return lose(error);
    }
    await deliver(EMPTY, END);
    this.#received = true;
    stream.drained();
    if (this.#reply === "sent") stream.lost();
  }

  expect(length: number): void {
    this.#length = length;
  }

  setMetadata(name: string, value: string): void {
    const header = this.#acceptor.type.metadata[name] ?? name.slice(0, -1).toLowerCase();
    if (header) this.#headers.set(header, toField(value));
  }

  acknowledge(_accepted: boolean, status: number): void {
    this.#status = status;
  }

  write(bytes: Uint8Array, flags: number): Promise<void> | undefined {
    const replier = this.#replier;
    if (this.#reply === "sent") {
      const message = "A transaction has one reply. Send its parts with { end: false }.";
      throw new StreamError("destroyed", message);
    }
    if ((flags & WHOLE) === WHOLE) replier.respond(this.#status, this.#fields(), bytes);
    else {
      if (this.#reply === "unsent") replier.start(this.#status, this.#fields(this.#length));
      this.#reply = "started";
      const result = replier.write(bytes);
      if (result === "refused") {
        // The client has left, or wants no content. The stream ends with this turn.
        this.#stream!.context.defer(() => this.#stream!.lost());
        return Promise.withResolvers<void>().promise;
      }
      if (!(flags & END)) return result === "congested" ? replier.ready : undefined;
      replier.end();
    }
    this.#reply = "sent";
    if (this.#received) this.#stream!.backend.disconnect();
    return undefined;
  }

  pause(): void {
    this.#paused ??= Promise.withResolvers();
  }

  resume(): void {
    this.#paused?.resolve();
    this.#paused = undefined;
  }

  close(): void {
    this.resume();
    if (this.#reply === "unsent") this.#replier.respond(500);
    else if (this.#reply === "started") this.#replier.abort();
  }

  #fields(length?: number): Field[] {
    if (length !== undefined) this.#headers.set("content-length", String(length));
    return [...this.#headers];
  }
}
