import type { CloseReason, Wsi } from "@netrole/core";
import { abortable, EMPTY, onAbort, Slab } from "@netrole/core/internal";
import { type Connack, type Outcome, SUCCESS } from "../codec/control.ts";
import { DUP, MAX_PACKET_SIZE, PUBACK, PUBREC, PUBREL, RETAIN } from "../codec/packet_type.ts";
import { NO_PROPERTIES } from "../codec/properties.ts";
import { PublishLayout, sendAck } from "../codec/publish.ts";
import { FAILURE, MqttError, peerError, Reason, violation } from "../codec/reason.ts";
import { Inflight } from "../inflight.ts";
import { ClientError } from "./errors.ts";
import { Lane, LaneMux } from "./lane.ts";
import { LAST_MESSAGE_ID, type Settings } from "./options.ts";
import type { Outgoing } from "./outgoing.ts";

const SENT = Promise.resolve(SUCCESS);
const layout = new PublishLayout();

/** The messages that a client publishes, from the call to the last acknowledgement. */
export class Outbound {
  readonly slab = new Slab();
  readonly lanes = new Set<Lane>();
  readonly #settings: Settings;
  readonly #inflight: Inflight<Outgoing>;
  /** Lanes with a queue, in the order of their turns. */
  readonly #waiting = new Set<Lane>();
  #wsi: Wsi | undefined;
  #mux: LaneMux | undefined;
  #broker = NO_PROPERTIES;
  #window = 0;
  #aliasesUsed = 0;
  #room: Promise<Outcome> | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
    // A broker may still hold QoS 2 identifiers from a process that died, and would take a new
    // message under one of those for a repeat. Starting anywhere makes that unlikely.
    this.#inflight = new Inflight(1, LAST_MESSAGE_ID, 1 + Math.random() * LAST_MESSAGE_ID | 0);
  }

  /** Whether something can only go on once the broker has been heard from, or has read more. */
  get busy(): boolean {
    return this.#inflight.items.size > 0 || this.#waiting.size > 0 || this.#wsi?.congested === true;
  }

  openLane(): Lane {
    const lane = new Lane();
    this.lanes.add(lane);
    return lane;
  }

  /** Takes a message. Unless it is `owned`, its payload is valid during the call only. */
  publish(lane: Lane, message: Outgoing, owned: boolean, signal?: AbortSignal): Promise<Outcome> {
    const output = lane.queue.length === 0 ? this.#outputOf(lane) : undefined;
    const acknowledged = (message.flags & 6) !== 0;
    if (output && !acknowledged) {
      // Far cheaper than a queue: the bytes wait in the connection, and callers share one promise.
      const spill = output === this.#wsi && output.buffered < output.limits.maxBuffered / 2;
      if (spill || !output.congested) {
        this.#transmit(output, message, lane);
        if (!spill || !output.congested) return SENT;
        this.#room ??= output.ready.then(() => (this.#room = undefined, SUCCESS));
        return signal ? abortable(this.#room, signal) : this.#room;
      }
    }
    const { maxQueued, maxQueuedBytes } = this.#settings;
    const now = output && this.#fits(output, message);
    if (
      !now && (lane.count >= maxQueued || lane.count && lane.bytes + message.cost > maxQueuedBytes)
    ) {
      const text = `${lane.count} messages of ${lane.bytes} bytes already wait for the broker. ` +
        `Await "publish", or raise "maxQueued" and "maxQueuedBytes".`;
      throw new ClientError("queue_full", text);
    }
    if (!owned) message.payload = this.slab.copy(message.payload);
    const { promise } = message.result = Promise.withResolvers<Outcome>();
    message.lane = lane;
    lane.count++;
    lane.bytes += message.cost;
    if (now) this.#launch(output, message, lane);
    else {
      lane.queue.push(message);
      this.#waiting.add(lane);
    }
    return signal ? this.#cancellable(message, signal) : promise;
  }

  /** Takes a PUBACK, PUBREC or PUBCOMP. */
  acknowledge(type: number, id: number, outcome: Outcome): void {
    const message = this.#inflight.items.get(id);
    const { version } = this.#settings;
    if (!message) {
      if (type === PUBREC) {
        sendAck(this.#wsi!, version, PUBREL, id, Reason.packetIdentifierNotFound);
      }
      return;
    }
    const exactlyOnce = (message.flags & 4) !== 0;
    if (exactlyOnce === (type === PUBACK) || (type > PUBREC && !message.receipt)) {
      throw violation(`message ${id} got the wrong kind of acknowledgement`);
    }
    const { reasonCode, properties } = outcome;
    if (type <= PUBREC && reasonCode >= FAILURE) {
      this.#settle(message, peerError("The broker refused the message", reasonCode, properties));
    } else if (type === PUBREC) {
      message.receipt = outcome;
      return sendAck(this.#wsi!, version, PUBREL, id, Reason.success);
    } else this.#settle(message, message.receipt ?? outcome);
    this.pump();
  }

  connected(wsi: Wsi, { sessionPresent, properties }: Connack): void {
    this.#wsi = wsi;
    this.#broker = properties;
    this.#window = Math.min(properties.receiveMaximum ?? Infinity, this.#settings.maxInflight);
    this.#aliasesUsed = 0;
    for (const message of sessionPresent ? [] : this.#inflight.items.values()) {
      if (!(message.flags & 4)) continue;
      const text = "The broker lost the session with this QoS 2 message in flight, so it may or " +
        'may not have been delivered. A session outlives its connection with "clean: false".';
      this.#settle(message, message.receipt ?? new ClientError("session_lost", text));
    }
    this.#inflight.restart();
    this.pump();
  }

  disconnected(reason: CloseReason): void {
    this.#mux?.close(reason);
    this.#wsi = this.#mux = undefined;
    for (const lane of this.lanes) lane.stream = lane.aliases = undefined;
  }

  writable(): void {
    this.#mux?.writable();
    this.pump();
  }

  /** Sends what waits, for as long as the connection and the broker's window have room. */
  pump(): void {
    const wsi = this.#wsi;
    if (wsi?.state !== "established") return;
    for (let id; !wsi.congested && (id = this.#inflight.nextStale(this.#window));) {
      const message = this.#inflight.items.get(id)!;
      if (message.receipt) sendAck(wsi, this.#settings.version, PUBREL, id, Reason.success);
      else this.#attempt(wsi, message, undefined);
    }
    if (this.#waiting.size === 0) return;
    // A lane that has more after its turn joins the back, and this loop reaches it again.
    for (const lane of this.#waiting) {
      let moved = this.#step(lane);
      while (moved && this.#waiting.size === 1 && lane.queue.length > 0) moved = this.#step(lane);
      if (!moved) continue;
      this.#waiting.delete(lane);
      if (lane.queue.length > 0) this.#waiting.add(lane);
    }
  }

  /** Resolves once all that a lane has is acknowledged, or on the connection, or `signal` aborts. */
  async flush(lane: Lane, signal: AbortSignal): Promise<void> {
    const forget = onAbort(signal, () => lane.changed?.());
    while (!signal.aborted && this.lanes.has(lane) && (lane.count > 0 || lane.stream)) {
      if (lane.count === 0) lane.stream!.close();
      const earlier = lane.changed;
      await new Promise<void>((resolve) => lane.changed = () => (earlier?.(), resolve()));
    }
    forget();
  }

  /** Rejects what a lane has left. What is in flight is still seen through, if the client lasts. */
  closeLane(lane: Lane, error: Error): void {
    this.lanes.delete(lane);
    this.#waiting.delete(lane);
    lane.stream?.close();
    for (let message; (message = lane.queue.shift());) this.#settle(message, error);
    for (const message of this.#inflight.items.values()) {
      if (message.lane === lane) message.result!.reject(error);
    }
    lane.changed?.();
  }

  #outputOf(lane: Lane): Wsi | undefined {
    const wsi = this.#wsi;
    if (wsi?.state !== "established") return undefined;
    if (!this.#mux && this.lanes.size === 1) return wsi;
    return (lane.stream ??= (this.#mux ??= new LaneMux(wsi, () => this.pump())).open(lane)) as Wsi;
  }

  #fits(output: Wsi, message: Outgoing): boolean {
    return !output.congested && (!(message.flags & 6) || this.#inflight.hasRoom(this.#window));
  }

  #step(lane: Lane): boolean {
    const message = lane.queue.first!;
    if (message.lane) {
      const output = this.#outputOf(lane);
      if (!output || !this.#fits(output, message)) return false;
      this.#launch(output, message, lane);
    }
    lane.queue.shift();
    return true;
  }

  #launch(output: Wsi, message: Outgoing, lane: Lane): void {
    if (message.flags & 6) message.id = this.#inflight.add(message);
    this.#attempt(output, message, lane);
  }

  #attempt(output: Wsi, message: Outgoing, lane: Lane | undefined): void {
    try {
      this.#transmit(output, message, lane);
      if (message.id === 0) this.#settle(message, SUCCESS);
    } catch (error) {
      this.#settle(message, error as Error);
    }
  }

  /** Writes a PUBLISH, which is a repeat if it has no lane. */
  #transmit(output: Wsi, message: Outgoing, lane: Lane | undefined): void {
    const { flags, topic } = message;
    const { maximumQoS = 2, retainAvailable, maximumPacketSize = MAX_PACKET_SIZE } = this.#broker;
    if (flags >> 1 > maximumQoS) throw unsupported(Reason.qosNotSupported, `QoS ${flags >> 1}`);
    if (flags & RETAIN && retainAvailable === 0) {
      throw unsupported(Reason.retainNotSupported, "retained messages");
    }
    layout.plan(this.#settings.version, lane ? flags : flags | DUP);
    if (lane && this.#settings.topicAliases) {
      const known = lane.aliases?.get(topic);
      const spare = this.#aliasesUsed < (this.#broker.topicAliasMaximum ?? 0);
      layout.omitTopic = known !== undefined;
      layout.alias = known ?? (spare ? this.#aliasesUsed + 1 : 0);
    }
    const size = layout.measure(message);
    if (size > Math.min(maximumPacketSize, MAX_PACKET_SIZE)) {
      const what = `a packet of ${size} bytes: its limit is ${maximumPacketSize}`;
      throw unsupported(Reason.packetTooLarge, what);
    }
    if (layout.alias > this.#aliasesUsed) {
      (lane!.aliases ??= new Map()).set(topic, ++this.#aliasesUsed);
    }
    layout.send(output, size, message, message.id);
  }

  #settle(message: Outgoing, outcome: Outcome | Error): void {
    const { lane } = message;
    if (!lane) return;
    message.lane = undefined;
    if (message.id) this.#inflight.delete(message.id);
    lane.bytes -= message.cost;
    if (--lane.count === 0) lane.changed?.();
    if (outcome instanceof Error) message.result!.reject(outcome);
    else message.result!.resolve(outcome);
  }

  #cancellable(message: Outgoing, signal: AbortSignal): Promise<Outcome> {
    const { promise, reject } = message.result!;
    const forget = onAbort(signal, () => {
      reject(signal.reason);
      if (message.id !== 0) return;
      this.#settle(message, SUCCESS);
      // It keeps its place in the queue until its turn, but not its bytes.
      message.payload = EMPTY;
      this.#dropCancelled();
      this.pump();
    });
    return promise.finally(forget);
  }

  #dropCancelled(): void {
    for (const lane of this.#waiting) {
      while (lane.queue.length > 0 && !lane.queue.first!.lane) lane.queue.shift();
      if (lane.queue.length === 0) this.#waiting.delete(lane);
    }
  }
}

function unsupported(reasonCode: number, what: string): MqttError {
  return new MqttError(reasonCode, `The broker does not take ${what}.`);
}
