import {
  type Binary,
  type CloseReason,
  ConnectionError,
  type ExitStatus,
  type SendResult,
  UsageError,
} from "@netrole/core";
import { checkOptions, encodeUtf8, is, type Rules, viewBytes } from "@netrole/core/internal";
import type { ReadLineOptions, Session, SpawnOptions, SshClient, Terminal } from "../api.ts";
import type { Login } from "../authentication.ts";
import type { Config } from "../options.ts";
import type { Transport } from "../transport.ts";
import { type Field, Message } from "../wire.ts";
import { type Child, runChild } from "./child.ts";
import { Input } from "./input.ts";
import { LineReader } from "./line_reader.ts";
import { notify } from "./notify.ts";
import { Output, type PeerChannel } from "./output.ts";

const LINE_RULES: Rules<ReadLineOptions> = {
  prompt: is.string,
  complete: is.function,
  secret: is.boolean,
  signal: is.object,
};

const CUT_OFF: CloseReason = {
  code: "truncated",
  fault: "peer",
  message: "The session closed before the client had ended its input.",
};

/** What a connection's sessions share. */
export interface Link {
  readonly transport: Transport;
  readonly config: Config;
  readonly client: SshClient;
  readonly login: Login;
}

/** One session channel. */
export class SshSession implements Session {
  readonly link: Link;
  readonly input: Input;
  readonly output: Output;
  readonly env: Record<string, string>;
  data: unknown;
  terminal: Terminal | undefined;
  /** Whether `open` accepted it. */
  opened = false;
  /** Whether a handler has taken it. */
  started = false;
  /** The program that runs on it now. */
  child: Child | undefined;
  readonly #peerId: number;
  readonly #closed = new AbortController();
  #lines: LineReader | undefined;
  #readable: ReadableStream<Uint8Array> | undefined;
  #writable: WritableStream<Uint8Array> | undefined;

  constructor(link: Link, peer: PeerChannel) {
    this.link = link;
    this.#peerId = peer.id;
    this.env = Object.assign(Object.create(null), link.login.grant.env);
    this.input = new Input((count) => this.tell(Message.CHANNEL_WINDOW_ADJUST, count));
    this.output = new Output(link.transport, peer);
  }

  get client(): SshClient {
    return this.link.client;
  }

  get user(): string {
    return this.link.login.user;
  }

  get signal(): AbortSignal {
    return this.#closed.signal;
  }

  get bufferedAmount(): number {
    return this.output.buffered;
  }

  get ready(): Promise<void> {
    return this.output.ready;
  }

  get readable(): ReadableStream<Uint8Array> {
    if (this.#readable) return this.#readable;
    const cancelled = new AbortController();
    return this.#readable = new ReadableStream({
      pull: async (controller) => {
        const bytes = await this.input.read(cancelled.signal);
        if (bytes) controller.enqueue(bytes);
        else controller.close();
      },
      cancel: () => cancelled.abort(),
    }, { highWaterMark: 0 });
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= new WritableStream({
      write: (bytes) => {
        if (this.send(bytes) !== "refused") return this.ready;
        throw this.signal.reason ?? new UsageError("invalid_state", "The session has exited.");
      },
    });
  }

  send(data: string | Binary): SendResult {
    return this.#write(data, false);
  }

  sendError(data: string | Binary): SendResult {
    return this.#write(data, true);
  }

  read(options?: { signal?: AbortSignal }): Promise<Uint8Array | undefined> {
    return this.input.read(options?.signal);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    for (let bytes; (bytes = await this.input.read());) yield bytes;
  }

  async readLine(options: ReadLineOptions = {}): Promise<string | undefined> {
    checkOptions("readLine", options, LINE_RULES);
    this.#lines ??= new LineReader(this, this.input, () => this.kill("SIGINT"));
    return await this.#lines.read(options);
  }

  spawn(command: string, options: SpawnOptions = {}): Promise<ExitStatus> {
    return runChild(this, command, options);
  }

  exit(status: number | ExitStatus = 0): void {
    const { code, signal } = typeof status === "number" ? { code: status, signal: null } : status;
    if (typeof signal !== "string" && code !== code! >>> 0) {
      const message = "An exit status is a whole number of 0 or more, or the result of spawn.";
      throw new UsageError("invalid_argument", message);
    }
    if (this.output.finished) return;
    this.output.finish(() => {
      const fields: Field[] = signal
        ? ["exit-signal", false, signal.replace(/^SIG/, ""), false, "", ""]
        : ["exit-status", false, code!];
      this.tell(Message.CHANNEL_REQUEST, ...fields);
      this.tell(Message.CHANNEL_EOF);
      this.release(true);
    });
  }

  /** Ends it after a handler threw. What was thrown is not for the client to see. */
  fail(): void {
    this.sendError("The command failed on the server.\n");
    this.exit(1);
  }

  resize(terminal: Terminal): void {
    this.terminal = terminal;
    this.child?.resize(terminal);
    this.#notify("resize", () => this.link.config.handlers.resize?.(this, terminal));
  }

  kill(signal: string): void {
    this.child?.kill(signal);
    this.#notify("kill", () => this.link.config.handlers.kill?.(this, signal));
  }

  /** Sends a message about this channel, unless it has closed. */
  tell(type: number, ...fields: Field[]): void {
    if (!this.signal.aborted) this.link.transport.send(type, this.#peerId, ...fields);
  }

  /** Closes the channel now. Unless its handler has `exited`, input that has not ended is cut off. */
  release(exited: boolean = false): void {
    if (this.signal.aborted) return;
    if (this.opened) this.tell(Message.CHANNEL_CLOSE);
    this.output.close();
    this.#closed.abort();
    const whole = exited || this.input.ended;
    const cause = this.signal.reason;
    this.input.end(whole ? undefined : new ConnectionError({ ...CUT_OFF, cause }));
    if (this.opened) this.#notify("close", () => this.link.config.handlers.close?.(this));
  }

  #write(data: string | Binary, stderr: boolean): SendResult {
    const bytes = typeof data === "string"
      ? encodeUtf8(this.terminal ? data.replace(/\r?\n/g, "\r\n") : data)
      : viewBytes(data);
    if (!bytes) throw new UsageError("invalid_argument", "A session sends a string or bytes.");
    const { maxBuffered } = this.link.config.limits;
    if (this.bufferedAmount > maxBuffered) {
      this.client.context.log.warn(
        `ssh: A session is closed, as more than ${maxBuffered} bytes wait for its client. ` +
          'Wait for "ready" between sends, or raise "maxBuffered".',
      );
      this.release();
    }
    return this.output.write(bytes, stderr);
  }

  #notify(name: string, call: () => unknown): void {
    notify(this.client.context, name, call, () => this.fail());
  }
}
