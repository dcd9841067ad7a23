import type { CloseReason, Fault, Wsi } from "@netrole/core";
import { isThenable, messageOf } from "@netrole/core/internal";
import { encodeConnack, encodeOutcome } from "../codec/control.ts";
import { DISCONNECT, MAX_PACKET_SIZE, type Version } from "../codec/packet_type.ts";
import { NO_PROPERTIES } from "../codec/properties.ts";
import { type Output, sendAck } from "../codec/publish.ts";
import { closeReason, FAILURE, MqttError, Reason } from "../codec/reason.ts";
import { notify } from "../notify.ts";
import { TopicAliases } from "../topic.ts";
import { Gate } from "./gate.ts";
import type { Hub } from "./hub.ts";
import type { BrokerClient, Verdict } from "./options.ts";
import type { Audience } from "./router.ts";
import type { Session } from "./session.ts";

/** One connection to the broker: what was agreed on it, its output, and how it waits and ends. */
export class Link {
  readonly hub: Hub;
  readonly wsi: Wsi;
  readonly aliases: TopicAliases<Audience>;
  /** The wsi, or the gate while output waits for the store. */
  output: Output;
  version: Version = 4;
  /** Whether a CONNECT has come, so that a refusal can be put in words that the peer knows. */
  greeted = false;
  client: BrokerClient | undefined;
  session: Session | undefined;
  /** How many unacknowledged messages the client takes. */
  window = 0;
  peerMaxPacketSize = MAX_PACKET_SIZE;
  /** Milliseconds of silence after which the client is taken for dead. */
  patience = Infinity;
  /** What reading is paused for. */
  waitingFor: "hook" | "store" | undefined;
  /** Takes the answer to a challenge of enhanced authentication, while one is awaited. */
  nextStep: ((data: Uint8Array | undefined) => void) | undefined;
  #gate: Gate | undefined;
  #ending: CloseReason | undefined;

  constructor(hub: Hub, wsi: Wsi) {
    this.hub = hub;
    this.wsi = this.output = wsi;
    this.aliases = new TopicAliases(hub.settings.maxTopicAliases);
  }

  /** Whether messages should be sent now, rather than queued. */
  get writable(): boolean {
    const { wsi } = this;
    return !wsi.congested && wsi.state === "established" &&
      (this.#gate === undefined || this.#gate.size <= wsi.limits.highWatermark);
  }

  /** Holds back all later output until every change so far is durable. */
  awaitStore(): void {
    const batch = this.hub.journal?.pending;
    if (!batch) return;
    this.output = this.#gate ??= new Gate(this.wsi, (all) => this.#released(all));
    this.#gate.holdFor(batch);
  }

  /** Stops reading while the store is far behind, so that what waits for it stays bounded. */
  keepPaceWithStore(): void {
    const { journal } = this.hub;
    if (!journal || this.waitingFor || this.#ending) return;
    if (!journal.behind && (this.#gate?.size ?? 0) <= this.wsi.limits.highWatermark) return;
    const batch = journal.pending;
    if (!batch) return;
    this.#pause("store", Infinity);
    batch.waiters.push(() => this.#resume());
  }

  /** Sends an acknowledgement, once the store has what it acknowledges. */
  ack(type: number, id: number, reasonCode: number): void {
    this.awaitStore();
    sendAck(this.output, this.version, type, id, reasonCode);
  }

  /** Sends any other answer in the same way. */
  answer(packet: Uint8Array): void {
    this.awaitStore();
    this.output.write(packet);
  }

  /** Calls `then` with the reason code for a hook's verdict. Nothing is read until it has come. */
  decide(verdict: Verdict, then: (reasonCode: number) => void): void {
    if (!isThenable(verdict)) return this.#ending ? undefined : then(reasonOf(verdict));
    this.#pause("hook", this.hub.settings.hookTimeout);
    Promise.resolve(verdict).then((settled) => {
      if (!this.#resume()) return;
      then(reasonOf(settled));
      this.keepPaceWithStore();
    }).catch((error) => this.fail(error));
  }

  /** Ends the connection over something that was thrown. */
  fail(error: unknown): void {
    if (error instanceof MqttError) return this.refuse(error, "peer");
    this.hub.context.report(error, "an MQTT broker hook");
    const message = `A hook failed: ${messageOf(error)}`;
    this.refuse(new MqttError(Reason.unspecifiedError, message), "local");
  }

  /** Tells the client why, as far as its version allows, and ends the connection. */
  refuse(error: MqttError, fault: Fault): void {
    if (this.#ending) return;
    const { version } = this;
    const outcome = { reasonCode: error.reasonCode, properties: NO_PROPERTIES };
    const broken = error.code === "malformed_packet" || error.code === "protocol_error";
    if (this.session) {
      if (version === 5) this.output.write(encodeOutcome(version, DISCONNECT, outcome));
    } else if (this.greeted && (version === 5 || !broken)) {
      this.output.write(encodeConnack(version, { ...outcome, sessionPresent: false }));
    }
    this.end(closeReason(error, fault));
  }

  /** Leaves the session at once, and closes when the output has gone. */
  end(reason: CloseReason): void {
    if (this.#ending) return;
    this.#ending = reason;
    const { session, hub } = this;
    if (this.#gate) this.#pause("store", hub.limits.sendTimeout);
    else this.wsi.close(reason);
    if (!session) return;
    this.session = undefined;
    hub.figures.connected--;
    session.detach();
    const { onDisconnect } = hub.settings;
    if (!onDisconnect) return;
    // Put off, as this may be the middle of a takeover, or of routing a message.
    const call = (): void => onDisconnect(this.client!, reason);
    hub.context.defer(() => notify(hub.context, "onDisconnect", call));
  }

  #pause(cause: "hook" | "store", timeout: number): void {
    this.waitingFor = cause;
    this.wsi.pause();
    this.wsi.setTimeout(timeout);
  }

  /** Returns whether the connection is still there. */
  #resume(): boolean {
    if (this.#ending) return false;
    this.waitingFor = undefined;
    this.wsi.resume();
    this.wsi.setTimeout(this.patience);
    return true;
  }

  #released(all: boolean): void {
    if (all) {
      this.#gate = undefined;
      this.output = this.wsi;
      if (this.#ending) this.wsi.close(this.#ending);
    }
    this.session?.pump();
  }
}

/** Whether `value` is a reason code that says that something failed. */
export function isFailure(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) >= FAILURE && (value as number) <= 0xff;
}

/** Anything but `true` refuses, so a hook that forgets to answer lets nobody in. */
function reasonOf(verdict: boolean | number): number {
  return verdict === true ? Reason.success : isFailure(verdict) ? verdict : Reason.notAuthorized;
}
