import { Retry, Sul } from "@netrole/core";
import { messageOf, sleep, utf8Length } from "@netrole/core/internal";
import type { Link, Member } from "../backplane.ts";
import { channelOf } from "./channels.ts";
import type { Dialler } from "./dialler.ts";
import type { EngineConnection } from "./engine.ts";
import { Flushes } from "./flushes.ts";
import { Incoming } from "./incoming.ts";
import { Interests } from "./interests.ts";
import { Losses } from "./losses.ts";
import { Round } from "./round.ts";
import type { Settings } from "./options.ts";
import { type Identity, Outgoing } from "./outgoing.ts";

/** The most changes of subscription in one round. */
const ROUND_CHANGES = 4096;
/** The longest wait, with its jitter, is below the default `rejoinDelay`. */
const BACKOFF = [50, 100, 250, 500];
/** A sender is forgotten after between one and two times this many silent pings. */
const PINGS_PER_AGE = 12;
/** In microseconds. */
const HOUR = 3_600_000_000;

/**
 * A member's link through an engine. It works in rounds, and starts one only when the engine has
 * confirmed the last. So the client's own buffer stays small, and batches grow with the load.
 */
export class EngineLink implements Link {
  readonly #member: Member;
  readonly #dialler: Dialler;
  readonly #settings: Settings;
  readonly #interests = new Interests();
  readonly #outgoing: Outgoing;
  readonly #incoming: Incoming;
  readonly #losses: Losses;
  readonly #retry = new Retry({ backoff: BACKOFF });
  readonly #closing = new AbortController();
  readonly #deadline: Sul;
  readonly #heartbeat: Sul;
  readonly #rejoin: Sul;
  #connection: EngineConnection | undefined;
  readonly #flushes = new Flushes();
  /** Pending for as long as the link keeps the process alive through an outage. */
  readonly #anchor: Sul;
  #ref = true;
  /** Whether rounds are running, or about to. */
  #busy = false;
  /** Whether publishes are held back, after an outage. */
  #holding = false;
  #pingDue = false;
  #pings = 0;
  /** When the outage began, until the subscriptions are back. */
  #lostAt: number | undefined;
  /** What the engine was sent and has not confirmed. */
  #round = new Round();
  /** The last batch that has left the queue. */
  #taken = 0;

  constructor(member: Member, dialler: Dialler, settings: Settings, identity: Identity) {
    this.#member = member;
    this.#dialler = dialler;
    this.#settings = settings;
    this.#outgoing = new Outgoing(settings.prefix, identity);
    this.#incoming = new Incoming(identity.group, settings.maxMessageSize, member);
    this.#losses = new Losses(member);
    const timer = (task: () => void, ref = true): Sul =>
      new Sul(member.context.scheduler, task, { ref });
    this.#anchor = timer(() => this.setRef(true));
    this.#deadline = timer(() =>
      this.#lose(this.#connection, `no answer in ${settings.timeout} ms`)
    );
    this.#heartbeat = timer(() => this.#beat(), false);
    this.#rejoin = timer(() => this.#release());
  }

  async connect(signal: AbortSignal | undefined): Promise<void> {
    const connection = await this.#dialler.dial({
      frame: (bytes) => {
        const fault = this.#incoming.take(bytes);
        if (fault) this.#losses.count("unreadable", 0, `A backplane message was lost: ${fault}.`);
      },
      refused: (error, channel, isPublish) => {
        const what = `${isPublish ? "a publish" : "a subscription"} to ${channel}`;
        const message = `${this.#dialler.label} refused ${what} (${this.#dialler.explain(error)}).`;
        this.#losses.count("refused", isPublish ? this.#round.strike(channel) : 0, message);
      },
      lost: (connection, error) => this.#lose(connection, error),
    }, signal);
    if (this.#closing.signal.aborted) return connection.close();
    this.#connection = connection;
    this.setRef(this.#ref);
    this.#beat();
  }

  subscribe(vhost: string, name: string, isFilter: boolean): void {
    this.#interests.count(channelOf(this.#settings.prefix, vhost, name, isFilter), 1);
    this.#wake();
  }

  unsubscribe(vhost: string, name: string, isFilter: boolean): void {
    this.#interests.count(channelOf(this.#settings.prefix, vhost, name, isFilter), -1);
    this.#wake();
  }

  publish(vhost: string, topic: string, data: string | Uint8Array, flags: number): void {
    const { maxMessageSize, maxQueuedBytes } = this.#settings;
    if (data.length * 3 > maxMessageSize && sizeOf(data) > maxMessageSize) {
      const message = `A message was over the backplane's "maxMessageSize" of ${maxMessageSize}.`;
      return this.#losses.count("oversize", 1, message);
    }
    this.#outgoing.add(vhost, topic, data, flags);
    while (this.#outgoing.cost > maxQueuedBytes) {
      const message = `The backplane's queue passed its "maxQueuedBytes" of ${maxQueuedBytes}.`;
      this.#losses.count("overflow", this.#outgoing.shift()!.count, message);
      this.#flushes.fail(message);
    }
    this.#wake();
  }

  flush(): Promise<void> {
    const flushed = this.#flushes.add(this.#outgoing.sequence);
    if (!this.#connection) this.#flushes.fail(`There is no connection to ${this.#dialler.label}.`);
    this.#wake();
    return flushed;
  }

  setRef(ref: boolean): void {
    this.#ref = ref;
    this.#connection?.setRef(ref);
    if (ref && !this.#closing.signal.aborted) this.#anchor.schedule(HOUR);
    else this.#anchor.cancel();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#anchor.cancel();
    this.#interests.reset();
    this.#release();
    // What goes wrong here is reported as a gap.
    await this.flush().catch(() => {});
    this.#disconnect();
    let left = 0;
    for (let batch; (batch = this.#outgoing.shift());) left += batch.count;
    if (left > 0) this.#losses.report("disconnected", left, "The backplane was left while down.");
    this.#losses.close();
  }

  #beat(): void {
    if (++this.#pings % PINGS_PER_AGE === 0) this.#incoming.age();
    this.#heartbeat.schedule(this.#settings.timeout * 1000);
    this.#pingDue = true;
    this.#wake();
  }

  #release(): void {
    this.#holding = false;
    this.#wake();
  }

  #wake(): void {
    const connection = this.#connection;
    if (this.#busy || !connection) return;
    this.#busy = true;
    this.#member.context.defer(() => {
      this.#run(connection).catch((error) => this.#lose(connection, error));
    });
  }

  async #run(connection: EngineConnection): Promise<void> {
    const interests = this.#interests;
    while (connection === this.#connection) {
      this.#deadline.schedule(this.#settings.timeout * 1000);
      const [added, removed] = interests.take(ROUND_CHANGES);
      const { settled } = interests;
      // Taken now and sent second, so that a reply cannot come ahead of its subscription.
      const { frames } = this.#round = new Round();
      if (!this.#holding) {
        this.#taken = this.#round.fill(this.#outgoing, connection.maxPayload);
      }
      const waiting = settled ? this.#flushes.due(this.#taken) : [];
      const ping = this.#pingDue;
      this.#pingDue = false;
      if (added.length + removed.length > 0) await connection.update(added, removed);
      if (ping) await connection.update([], []);
      if (frames.length > 0 && connection === this.#connection) await connection.send(frames);
      if (connection !== this.#connection) return;
      this.#round = new Round();
      this.#flushes.finish(waiting);
      if (settled && this.#lostAt !== undefined) this.#recover();
      if (this.#hasWork()) continue;
      this.#deadline.cancel();
      this.#busy = false;
      return;
    }
  }

  #hasWork(): boolean {
    if (this.#pingDue || !this.#interests.settled) return true;
    return !this.#holding && (this.#outgoing.cost > 0 || this.#flushes.size > 0);
  }

  #disconnect(): void {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#busy = false;
    for (const timer of [this.#deadline, this.#heartbeat, this.#rejoin]) timer.cancel();
    connection?.close();
  }

  #lose(connection: EngineConnection | undefined, error: unknown): void {
    if (!connection || connection !== this.#connection) return;
    this.#disconnect();
    this.#interests.reset();
    this.#holding = true;
    const message = `Lost ${this.#dialler.label} (${this.#dialler.explain(error)}).`;
    this.#flushes.fail(message);
    // What was not confirmed is never sent again, as some of it may have arrived.
    const dropped = this.#round.count;
    this.#round = new Round();
    if (this.#lostAt === undefined || dropped > 0) {
      this.#lostAt ??= this.#member.context.now();
      this.#losses.report(
        "disconnected",
        dropped,
        `${message} Delivery is local until it is back.`,
      );
    }
    this.#reconnect();
  }

  async #reconnect(): Promise<void> {
    const { context } = this.#member;
    const { signal } = this.#closing;
    for (let known = ""; !signal.aborted;) {
      try {
        await sleep(context, this.#retry.next()!, signal, false);
        return await this.connect(signal);
      } catch (error) {
        const reason = messageOf(error);
        if (reason !== known && !signal.aborted) context.log.warn(`${reason} Still trying.`);
        known = reason;
      }
    }
  }

  #recover(): void {
    const time = Math.round(this.#member.context.now() - this.#lostAt!);
    this.#lostAt = undefined;
    this.#retry.reset();
    this.#rejoin.schedule(this.#settings.rejoinDelay * 1000);
    const message = `Back on ${this.#dialler.label} after ${time} ms. ` +
      "What other nodes published meanwhile may have been missed.";
    this.#losses.report("reconnected", 0, message);
  }
}

function sizeOf(data: string | Uint8Array): number {
  return typeof data === "string" ? utf8Length(data) : data.length;
}
