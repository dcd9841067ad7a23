import { Violation } from "../errors.ts";
import { Message, type Reader } from "../wire.ts";
import { MAX_PACKET, WINDOW } from "./input.ts";
import { answerRequest, asks } from "./requests.ts";
import { type Link, SshSession } from "./session.ts";

/** RFC 4254 §5.1. */
const PROHIBITED = 1, RESOURCE_SHORTAGE = 4;

/** RFC 4254 for one connection that has logged in: its table of channels. */
export class Channels {
  readonly #link: Link;
  readonly #sessions = new Map<number, SshSession>();
  #accepting = true;
  #emptied: (() => void) | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Takes a message. It returns false for one that it does not know. */
  receive(type: number, reader: Reader): boolean {
    if (type === Message.GLOBAL_REQUEST) this.#request(reader);
    else if (type === Message.CHANNEL_OPEN) this.#open(reader);
    else if (type >= Message.CHANNEL_WINDOW_ADJUST && type <= Message.CHANNEL_REQUEST) {
      this.#route(type, reader);
    } else return type === Message.REQUEST_SUCCESS || type === Message.REQUEST_FAILURE;
    return true;
  }

  /** Sends what waits. A session that fills the connection goes last next time. */
  flush(): void {
    for (const [id, session] of [...this.#sessions]) {
      if (this.#link.transport.blocked) return;
      session.output.flush();
      if (this.#sessions.delete(id)) this.#sessions.set(id, session);
    }
  }

  /** Takes no more sessions, and calls `emptied` after the last. */
  drain(emptied: () => void): void {
    this.#accepting = false;
    this.#emptied = emptied;
    if (this.#sessions.size === 0) emptied();
  }

  /** The connection is gone. */
  release(): void {
    for (const session of this.#sessions.values()) session.release();
    this.#sessions.clear();
  }

  #request(reader: Reader): void {
    const known = reader.text() === "no-more-sessions@openssh.com";
    if (known) this.#accepting = false;
    if (!reader.boolean()) return;
    this.#link.transport.send(known ? Message.REQUEST_SUCCESS : Message.REQUEST_FAILURE);
  }

  #open(reader: Reader): void {
    const { transport, config } = this.#link;
    const type = reader.text();
    const peer = { id: reader.uint32(), window: reader.uint32(), packetSize: reader.uint32() };
    const refuse = (code: number, why: string): void =>
      transport.send(Message.CHANNEL_OPEN_FAILURE, peer.id, code, why, "");
    if (type !== "session") return refuse(PROHIBITED, "This server does no forwarding.");
    if (peer.packetSize === 0) throw new Violation("A channel's packets have no room for data.");
    if (!this.#accepting) return refuse(PROHIBITED, "No more sessions are taken.");
    if (this.#sessions.size >= config.maxSessions) {
      return refuse(RESOURCE_SHORTAGE, "There are too many sessions.");
    }
    const session = new SshSession(this.#link, peer);
    if (!asks(session, "open", () => config.handlers.open?.(session))) {
      session.release();
      return refuse(PROHIBITED, "The session is refused.");
    }
    let id = 0;
    while (this.#sessions.has(id)) id++;
    this.#sessions.set(id, session);
    session.opened = true;
    transport.send(Message.CHANNEL_OPEN_CONFIRMATION, peer.id, id, WINDOW, MAX_PACKET);
  }

  #route(type: number, reader: Reader): void {
    const id = reader.uint32();
    const session = this.#sessions.get(id);
    if (!session) throw new Violation(`There is no channel ${id}.`);
    switch (type) {
      case Message.CHANNEL_WINDOW_ADJUST:
        return session.output.widen(reader.uint32());
      case Message.CHANNEL_DATA:
        return session.input.receive(reader.bytes());
      case Message.CHANNEL_EXTENDED_DATA:
        reader.uint32();
        return session.input.discard(reader.bytes().length);
      case Message.CHANNEL_EOF:
        return session.input.end();
      case Message.CHANNEL_REQUEST:
        return answerRequest(session, reader);
      default:
        this.#sessions.delete(id);
        session.release();
        if (this.#sessions.size === 0) this.#emptied?.();
    }
  }
}
