import { type CloseReason, UsageError } from "@netrole/core";
import { abortable, checkOptions, DONE, is, Loop, type Rules } from "@netrole/core/internal";
import { defaultContext } from "@netrole/net";
import { type Connack, encodeOutcome, type Outcome } from "../codec/control.ts";
import { DISCONNECT } from "../codec/packet_type.ts";
import { NO_PROPERTIES, propertiesCheck } from "../codec/properties.ts";
import type { Channel, Client, CloseOptions } from "./api.ts";
import { DRAIN_RULES, SessionChannel } from "./channel.ts";
import { ClientError } from "./errors.ts";
import { type ConnectOptions, requireVersion5, resolveSettings } from "./options.ts";
import { Session } from "./session.ts";
import { resolveTarget } from "./target.ts";

const CLOSE_RULES: Rules<CloseOptions> = {
  ...DRAIN_RULES,
  reasonCode: is.between(0, 0xff),
  properties: is.object,
};

const checkAuthProperties = propertiesCheck("authenticationData");
const checkCloseProperties = propertiesCheck("sessionExpiry", "reasonString", "userProperties");

/**
 * Connects to the broker at an `mqtt:`, `mqtts:`, `ws:` or `wss:` URL. It rejects with an
 * `MqttError` if the broker refuses, and with a `ConnectionError` if it cannot be reached.
 */
export async function connect(url: string | URL, options: ConnectOptions = {}): Promise<Client> {
  const settings = resolveSettings(options);
  const loop = Loop.of(settings.context ?? defaultContext());
  settings.signal?.throwIfAborted();
  const session = new Session(loop, resolveTarget(url, loop, settings), settings);
  const client = new SessionClient(session);
  session.attempt();
  try {
    await abortable(session.opened.promise, settings.signal);
  } catch (error) {
    await client.close({ timeout: 0 });
    throw error;
  }
  session.wire?.wsi?.resume();
  return client;
}

class SessionClient extends SessionChannel implements Client {
  readonly #session: Session;
  #closing: Promise<void> | undefined;

  constructor(session: Session) {
    super(session);
    this.#session = session;
    session.context.resources.add(this);
    this.closed.then(() => session.context.resources.delete(this));
  }

  get id(): string {
    return this.#session.id;
  }

  get connected(): boolean {
    return this.#session.wire?.accepted ?? false;
  }

  get connack(): Connack {
    return this.#session.connack!;
  }

  get dropped(): number {
    return this.#session.inbound.dropped;
  }

  get closed(): Promise<CloseReason> {
    return this.#session.closed.promise;
  }

  channel(): Channel {
    this.checkOpen();
    return new SessionChannel(this.#session);
  }

  async reauthenticate(
    data?: Uint8Array,
    options: { signal?: AbortSignal } = {},
  ): Promise<Outcome> {
    const { wire, settings, inbound } = this.#session;
    this.checkOpen();
    checkOptions("reauthenticate", options, { signal: is.object });
    checkAuthProperties("reauthenticate", { authenticationData: data });
    if (settings.properties?.authenticationMethod === undefined) {
      const message =
        'reauthenticate needs an "authenticationMethod" in the "properties" of connect.';
      throw new UsageError("invalid_state", message);
    }
    if (!wire?.accepted || wire.renewal) {
      const message = "reauthenticate needs a connection that is not already authenticating.";
      throw new UsageError("invalid_state", message);
    }
    options.signal?.throwIfAborted();
    const renewed = wire.reauthenticate(data);
    inbound.regulate();
    return await abortable(renewed, options.signal);
  }

  ref(): void {
    this.#session.setReferenced(true);
  }

  unref(): void {
    this.#session.setReferenced(false);
  }

  override async close(options: CloseOptions = {}): Promise<void> {
    checkOptions("close", options, CLOSE_RULES);
    const { version } = this.#session.settings;
    const { reasonCode = 0, properties = NO_PROPERTIES } = options;
    requireVersion5(version, { reasonCode, properties: options.properties });
    checkCloseProperties("close", properties);
    const farewell = encodeOutcome(version, DISCONNECT, { reasonCode, properties });
    await (this.#closing ??= this.#close(options, farewell));
  }

  async #close(options: CloseOptions, farewell: Uint8Array): Promise<void> {
    const session = this.#session;
    const { outbound } = session;
    if (session.refusal) return;
    session.refusal = new ClientError("closed", "The MQTT client is closed.");
    await this.drain(options, async (signal) => {
      await Promise.all(Array.from(outbound.lanes, (lane) => outbound.flush(lane, signal)));
      const { wire } = session;
      if (wire?.accepted) wire.wsi!.write(farewell);
      session.finish(DONE);
      if (wire?.wsi) await abortable(wire.gone.promise, signal).catch(() => wire.wsi!.abort());
    });
    session.closed.resolve(DONE);
  }
}
