import type { Address, CloseReason, Context, Role, Wsi } from "@netrole/core";
import { DONE, Fifo, messageOf, timedOut } from "@netrole/core/internal";
import type { DisconnectReason, SshClient } from "./api.ts";
import { Authentication, type Login } from "./authentication.ts";
import { Violation } from "./errors.ts";
import type { PublicKey } from "./keys/public_key.ts";
import type { Config } from "./options.ts";
import { Channels } from "./session/channels.ts";
import { notify } from "./session/notify.ts";
import { Transport, type Upper } from "./transport.ts";
import { Disconnect, Message, Reader } from "./wire.ts";

const MAX_PINGS = 3;

/** The server's end of SSH. */
const sshRole: Role<SshConnection> = {
  name: "ssh",
  data: ({ data }, bytes) => data.receive(bytes),
  writable: ({ data }) => data.exchanged(),
  timeout: ({ data }) => data.timeout(),
  drain: ({ data }) => data.drain(),
  closed: ({ data }, reason) => data.closed(reason),
};

/** One connection's life: it hands each message to login or to the channels, and keeps time. */
export class SshConnection implements SshClient, Upper {
  readonly #wsi: Wsi;
  readonly #config: Config;
  readonly #transport: Transport;
  readonly #authentication: Authentication;
  #login: Login | undefined;
  #channels: Channels | undefined;
  /** Set while `authorize` decides. Reading is paused, so it holds the rest of one read. */
  #waiting: Fifo<[Uint8Array, number]> | undefined;
  #pings = 0;
  #farewell: DisconnectReason["peer"];

  constructor(wsi: Wsi, config: Config) {
    this.#wsi = wsi;
    this.#config = config;
    wsi.limits = config.limits;
    this.#transport = new Transport(wsi, config, this);
    this.#authentication = new Authentication(this.#transport, config, this);
    config.unauthenticated++;
    wsi.become(sshRole, this).setTimeout(config.handshakeTimeout);
  }

  get context(): Context {
    return this.#wsi.context;
  }

  get remoteAddress(): Address | undefined {
    return this.#wsi.remoteAddress;
  }

  get version(): string {
    return this.#transport.version;
  }

  get user(): string | undefined {
    return this.#login?.user;
  }

  get key(): PublicKey | undefined {
    return this.#login?.key;
  }

  disconnect(description: string = "The server closed the connection."): void {
    this.#transport.disconnect(Disconnect.BY_APPLICATION, DONE, description.slice(0, 1024));
  }

  receive(bytes: Uint8Array): number {
    const consumed = this.#transport.receive(bytes);
    if (this.#login) {
      this.#pings = 0;
      this.#wsi.setTimeout(this.#config.pingInterval);
      this.#transport.rekeyIfDue();
    }
    return consumed;
  }

  message(payload: Uint8Array, sequence: number): void {
    if (this.#waiting) return this.#waiting.push([payload, sequence]);
    if (this.#wsi.state !== "established") return;
    try {
      const reader = new Reader(payload);
      if (!this.#dispatch(reader.byte(), reader)) {
        this.#transport.send(Message.UNIMPLEMENTED, sequence);
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  exchanged(): void {
    this.#channels?.flush();
  }

  timeout(): void {
    const { handshakeTimeout, pingInterval } = this.#config;
    if (this.#login && this.#pings < MAX_PINGS) {
      // While this end is not reading, an answer cannot arrive. `sendTimeout` covers that.
      if (this.#wsi.reading) this.#pings++;
      this.#transport.send(Message.GLOBAL_REQUEST, "keepalive@openssh.com", true);
      return this.#wsi.setTimeout(pingInterval);
    }
    const reason = this.#login
      ? timedOut("an answer to a ping", "pingInterval", pingInterval * MAX_PINGS)
      : timedOut("a login", "handshakeTimeout", handshakeTimeout);
    this.#transport.disconnect(Disconnect.CONNECTION_LOST, reason, "Timed out");
  }

  drain(): void {
    const leave = (): void => this.disconnect("The server is shutting down.");
    if (this.#channels) this.#channels.drain(leave);
    else leave();
  }

  closed(reason: CloseReason): void {
    if (!this.#login) this.#config.unauthenticated--;
    this.#transport.release();
    this.#channels?.release();
    const told = this.#farewell ? { ...reason, peer: this.#farewell } : reason;
    notify(this.context, "disconnect", () => this.#config.handlers.disconnect?.(this, told));
  }

  /** Returns false for a message that it does not know. */
  #dispatch(type: number, reader: Reader): boolean {
    if (type === Message.DISCONNECT) {
      const code = reader.uint32(), description = reader.text();
      this.#farewell = { code, description, language: reader.done ? "" : reader.text() };
      const words = JSON.stringify(description.slice(0, 200));
      const message = `The client disconnected with reason ${code}: ${words}`;
      const orderly = code === Disconnect.BY_APPLICATION;
      this.#wsi.close(orderly ? DONE : { code: "disconnected", fault: "peer", message });
    } else if (type === Message.SERVICE_REQUEST) {
      this.#authentication.start(reader);
    } else if (type === Message.USERAUTH_REQUEST) {
      // RFC 4252 §5.1: requests after a success are ignored.
      if (!this.#login) this.#attempt(reader);
    } else if (type >= Message.GLOBAL_REQUEST) {
      if (!this.#channels) throw new Violation("A request came before login.");
      return this.#channels.receive(type, reader);
    } else {
      return type >= Message.IGNORE && type <= Message.DEBUG;
    }
    return true;
  }

  async #attempt(reader: Reader): Promise<void> {
    const waiting = this.#waiting = new Fifo();
    this.#wsi.pause();
    try {
      const login = await this.#authentication.attempt(reader);
      if (login && this.#wsi.state === "established") this.#admit(login);
    } catch (error) {
      this.#fail(error);
    }
    this.#waiting = undefined;
    this.#wsi.resume();
    while (waiting.length > 0) this.message(...waiting.shift() as [Uint8Array, number]);
  }

  #admit(login: Login): void {
    this.#login = login;
    this.#config.unauthenticated--;
    this.#channels = new Channels({
      transport: this.#transport,
      config: this.#config,
      client: this,
      login,
    });
    this.#transport.send(Message.USERAUTH_SUCCESS);
    this.#wsi.setTimeout(this.#config.pingInterval);
    const from = this.remoteAddress?.hostname ?? "a local socket";
    this.context.log.info(`ssh: ${login.user} logged in from ${from}: ${login.key.fingerprint}`);
  }

  #fail(cause: unknown): void {
    if (cause instanceof Violation) return this.#transport.violated(cause.message);
    this.context.report(cause, "an ssh handler");
    const message = messageOf(cause);
    const reason = { code: "handler_error", fault: "local", message, cause } as const;
    this.#transport.disconnect(Disconnect.BY_APPLICATION, reason, "Internal error");
  }
}
