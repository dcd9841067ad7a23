import { type Context, Retry, Sul, UsageError } from "@netrole/core";
import { copyBytes } from "@netrole/core/internal";
import { END, type Frontend, START } from "../backend.ts";
import { StreamError } from "../errors.ts";
import { LocalBackend } from "../local_backend.ts";
import type { StreamType } from "../policy/model.ts";
import { quote } from "../policy/problems.ts";
import type { AcceptedStream, Acceptor } from "./accepted.ts";
import { Pipe } from "./pipe.ts";

const sinks = new WeakMap<Context, Map<string, Acceptor>>();

/** Makes `acceptor` the sink of its stream type, and returns the call that undoes that. */
export function openSink(acceptor: Acceptor): () => void {
  const { context, type: { name } } = acceptor;
  if (!sinks.has(context)) sinks.set(context, new Map());
  const all = sinks.get(context)!;
  if (all.has(name)) throw new UsageError("invalid_state", `${quote(name)} has a sink already.`);
  all.set(name, acceptor);
  return () => all.delete(name);
}

/** A source and the sink's stream for it. */
interface Link {
  readonly sink: AcceptedStream;
  readonly toSink: Pipe;
  readonly toSource: Pipe;
  /** Whether a message to the sink has started and not ended. */
  inMessage: boolean;
}

/** The back end of a stream whose type has `local_sink`. Its peer is a stream of that sink. */
export class SourceBackend extends LocalBackend {
  readonly #type: StreamType;
  readonly #metadata = new Map<string, string>();
  readonly #retry: Retry;
  readonly #wait: Sul;
  #link: Link | undefined;
  #connecting = false;
  #paused = false;

  constructor(context: Context, front: Frontend, type: StreamType) {
    super(context, front, type);
    this.#type = type;
    const { backoff, jitterpc: jitter, conceal = 0 } = type.retryScheme ?? {};
    this.#retry = new Retry({ backoff, jitter, conceal });
    this.#wait = new Sul(context.scheduler, () => this.#join());
    context.defer(() => this.report("CREATING"));
    if (type.nailed_up) this.connect();
  }

  get writable(): boolean {
    return this.#link !== undefined && !this.#link.toSink.full;
  }

  connect(): void {
    if (this.#link || this.#connecting) return;
    this.#connecting = true;
    this.#retry.reset();
    this.context.defer(() => this.#join());
  }

  disconnect(): void {
    const link = this.#link;
    if (link) this.context.defer(() => this.#part(link));
  }

  override requestWrite(): void {
    this.connect();
    super.requestWrite();
  }

  write(bytes: Uint8Array, flags: number): void {
    const link = this.#link;
    if (!link || !(link.inMessage || flags & START)) return;
    link.inMessage = !(flags & END);
    const copy = copyBytes(bytes);
    link.toSink.push(() => link.sink.backend.receive(copy, flags, true), copy.length);
    link.toSink.full?.then(() => this.offerRoom());
  }

  setMetadata(name: string, value: string): void {
    this.checkMetadata(name, value);
    this.#metadata.set(name, value);
    const link = this.#link;
    link?.toSink.push(() => link.sink.backend.learn(name, value), value.length);
    link?.toSink.full?.then(() => this.offerRoom());
  }

  pause(): void {
    this.#link?.toSource.setPaused(true);
    this.#paused = true;
  }

  resume(): void {
    this.#link?.toSource.setPaused(false);
    this.#paused = false;
  }

  protected release(): void {
    this.#wait.cancel();
    this.#unlink();
  }

  #join(): void {
    this.report("CONNECTING");
    if (this.destroyed) return;
    const acceptor = sinks.get(this.context)?.get(this.#type.name);
    if (!acceptor) return this.#fail();
    const link = this.#link = this.#open(acceptor);
    this.#connecting = false;
    this.#retry.reset();
    link.toSource.setPaused(this.#paused);
    link.sink.start(this.#metadata, "SINK_JOIN");
    this.report("CONNECTED", { duplex: true });
    this.offerRoom();
  }

  #open(acceptor: Acceptor): Link {
    const toSink = new Pipe(this.context);
    const toSource = new Pipe(this.context);
    const tell = (run: () => void, size?: number): void =>
      toSource.push(() => this.#link === link && run(), size);
    const sink = acceptor.open({
      kind: "sink",
      write: (bytes, flags) => {
        const copy = copyBytes(bytes);
        tell(() => this.front.data(copy, flags, true), copy.length);
        return toSource.full;
      },
      setMetadata: (name, value) => tell(() => this.front.metadata(name, value), value.length),
      acknowledge: (yes) => tell(() => this.report(yes ? "QOS_ACK_REMOTE" : "QOS_NACK_REMOTE")),
      pause: () => toSink.setPaused(true),
      resume: () => toSink.setPaused(false),
      close: (failed) => {
        const error = new StreamError("interrupted", `The sink of "${sink.type}" failed.`);
        toSink.setPaused(false);
        tell(() => this.#part(link, failed ? error : undefined));
      },
    });
    const link: Link = { sink, toSink, toSource, inMessage: false };
    return link;
  }

  #fail(): void {
    const message = `Nothing serves the sink ${quote(this.#type.name)} on this context.`;
    const error = new StreamError("no_binding", message);
    const delay = this.#retry.next();
    if (delay !== undefined) this.#wait.schedule(delay * 1000);
    this.report("UNREACHABLE", { error, retrying: delay !== undefined });
    if (delay !== undefined) return;
    this.#connecting = this.wanted = false;
    this.report("ALL_RETRIES_FAILED", { error });
  }

  #part(link: Link, error?: Error): void {
    if (this.#link !== link) return;
    this.#unlink();
    const retrying = this.#type.nailed_up || this.wanted;
    if (retrying) {
      this.#connecting = true;
      this.#wait.schedule((this.#type.retryScheme?.backoff[0] ?? 1000) * 1000);
    }
    this.report("DISCONNECTED", { error, retrying });
  }

  /** The sink still gets what was sent. */
  #unlink(): void {
    const link = this.#link;
    this.#link = undefined;
    link?.toSource.setPaused(false);
    link?.toSink.push(() => {
      link.sink.backend.report("SINK_PART");
      link.sink.lost();
    });
  }
}
