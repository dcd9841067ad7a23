import { type CloseReason, ConnectionError, Retry, Sul, UsageError, type Wsi } from "@netrole/core";
import { abortable, DONE, encodeUtf8, type Loop, messageOf } from "@netrole/core/internal";
import { timedOut, withDeadline } from "@netrole/core/internal";
import { type Connack, encodeConnect, type WillFields } from "../codec/control.ts";
import { MqttError, Reason } from "../codec/reason.ts";
import { notify } from "../notify.ts";
import { ClientError, errorFor } from "./errors.ts";
import { Filters } from "./filters.ts";
import { Inbound } from "./inbound.ts";
import { resolveWill, type Settings } from "./options.ts";
import { Outbound } from "./outbound.ts";
import { Requests } from "./requests.ts";
import type { Target } from "./target.ts";
import { clientRole, Wire } from "./wire.ts";

/** Reasons that another attempt cannot mend. After a takeover it would only take the session back. */
const FINAL = new Set<number>([
  Reason.unsupportedProtocolVersion,
  Reason.clientIdentifierNotValid,
  Reason.badUserNameOrPassword,
  Reason.notAuthorized,
  Reason.banned,
  Reason.badAuthenticationMethod,
  Reason.sessionTakenOver,
  Reason.serverMoved,
]);

/** A client's state, and the connections that carry it one after another. */
export class Session {
  readonly context: Loop;
  readonly settings: Settings;
  readonly outbound: Outbound;
  readonly filters: Filters;
  readonly inbound: Inbound;
  readonly requests: Requests;
  /** Settles on the first connection, or on giving up before there was one. */
  readonly opened = Promise.withResolvers<void>();
  readonly closed = Promise.withResolvers<CloseReason>();
  /** Aborts once the client has stopped for good. */
  readonly ending = new AbortController();
  /** The error for whatever is asked of it, once it has begun to close. */
  refusal: Error | undefined;
  id: string;
  connack: Connack | undefined;
  /** The connection, or the attempt at one. */
  wire: Wire | undefined;
  referenced = true;
  readonly #target: Target;
  readonly #will: WillFields | undefined;
  readonly #retry: Retry | undefined;
  #timer: Sul | undefined;

  constructor(context: Loop, target: Target, settings: Settings) {
    this.context = context;
    this.settings = settings;
    this.id = settings.clientId;
    this.#target = target;
    this.#will = settings.will && resolveWill(settings.will);
    this.#retry = settings.retry === false ? undefined : new Retry(settings.retry);
    this.outbound = new Outbound(settings);
    this.filters = new Filters(settings.version);
    this.requests = new Requests(this);
    this.inbound = new Inbound(context, settings, this.filters, {
      reading: () =>
        this.outbound.busy || this.filters.busy || this.requests.busy ||
        this.wire?.renewal !== undefined,
      leaving: () => this.refusal !== undefined,
      responses: () => this.requests.busy,
    });
    // What cannot be encoded is refused now, rather than on every attempt.
    this.greeting();
  }

  /** The CONNECT for the next connection. */
  greeting(): Uint8Array {
    const { version, clean, keepAlive, sessionExpiry, maxInflight, maxPacketSize } = this.settings;
    const { username = this.#target.username, password = this.#target.password } = this.settings;
    if (version === 4 && password !== undefined && username === undefined) {
      throw new UsageError("invalid_option", 'In MQTT 3.1.1, a "password" needs a "username".');
    }
    return encodeConnect(version, {
      clientId: this.id,
      clean: clean && !(this.connack && sessionExpiry > 0),
      keepAlive,
      will: this.#will,
      username,
      password: typeof password === "string" ? encodeUtf8(password) : password,
      properties: {
        ...this.settings.properties,
        sessionExpiry: sessionExpiry || undefined,
        receiveMaximum: maxInflight,
        maximumPacketSize: maxPacketSize,
      },
    });
  }

  /** Makes one attempt to connect. */
  async attempt(): Promise<void> {
    const wire = this.wire = new Wire(this);
    const { connectTimeout: timeout } = this.settings;
    const expired = (): Error =>
      new ConnectionError(
        timedOut(`the broker at ${this.#target.name}`, "connectTimeout", timeout),
      );
    let failure: CloseReason | undefined;
    try {
      const deadline = { timeout, expired, signal: this.ending.signal };
      failure = await withDeadline(this.context, deadline, async (signal) => {
        await this.#target.dial(signal, clientRole, wire);
        return await abortable(wire.greeted.promise, signal);
      });
    } catch (cause) {
      if (wire.accepted) return;
      const { code = "failed", fault = "local" } = cause as Partial<ConnectionError>;
      failure = { code, fault, message: messageOf(cause), cause };
      wire.end(failure, true);
    }
    if (failure) this.#lost(failure);
  }

  connected(wsi: Wsi, connack: Connack): void {
    // `connect` resumes it, so that no handler runs before its caller has the client.
    if (!this.connack) wsi.pause();
    this.connack = connack;
    this.id = connack.properties.assignedClientIdentifier ?? this.id;
    this.#retry?.reset();
    this.inbound.connected(wsi, connack);
    this.filters.connected(wsi, connack);
    this.outbound.connected(wsi, connack);
    this.inbound.regulate();
    this.opened.resolve();
    notify(this.context, "onConnect", () => this.settings.onConnect?.(connack));
  }

  disconnected(reason: CloseReason): void {
    this.inbound.disconnected();
    this.filters.disconnected();
    this.outbound.disconnected(reason);
    this.#lost(reason);
  }

  setReferenced(referenced: boolean): void {
    this.referenced = referenced;
    this.wire?.wsi?.[referenced ? "ref" : "unref"]();
    if (this.#timer?.pending) this.#retryAt(this.#timer.due);
  }

  /** Stops for good, and fails whatever still waits. */
  finish(reason: CloseReason): void {
    if (this.ending.signal.aborted) return;
    const asked = reason === DONE && this.refusal !== undefined;
    const failure = asked ? undefined : errorFor(reason);
    const error = failure ?? new ClientError("closed", "The MQTT client is closed.");
    this.refusal ??= error;
    this.ending.abort(error);
    this.#timer?.cancel();
    this.wire?.end(reason);
    for (const lane of this.outbound.lanes) this.outbound.closeLane(lane, error);
    this.filters.close(error, failure);
    this.requests.close(error);
    this.opened.reject(error);
    if (failure) this.closed.resolve(reason);
  }

  #lost(reason: CloseReason): void {
    const ended = this.ending.signal.aborted;
    if (ended && !this.wire?.accepted) return;
    this.wire = undefined;
    notify(this.context, "onDisconnect", () => this.settings.onDisconnect?.(reason));
    if (this.ending.signal.aborted) return;
    const { cause } = reason;
    const hopeless = cause instanceof UsageError || this.context.signal.aborted ||
      (cause instanceof MqttError && FINAL.has(cause.reasonCode));
    const wait = hopeless || !(this.connack || this.settings.retry)
      ? undefined
      : this.#retry?.next();
    if (wait === undefined) this.finish(reason);
    else this.#retryAt(this.context.scheduler.now() + wait * 1000);
  }

  #retryAt(due: number): void {
    this.#timer?.cancel();
    this.#timer = new Sul(this.context.scheduler, () => this.attempt(), { ref: this.referenced });
    this.#timer.scheduleAt(due);
  }
}
