import { messageOf } from "@netrole/core/internal";
import { CloseCode } from "./errors.ts";
import type { CloseInfo } from "./socket.ts";

/** The value of an `on...` property. */
export type EventHandler<Kind extends Event> = ((event: Kind) => unknown) | null;

/** Node 22 has neither of these events' classes, so a plain event stands in there. */
function createEvent<Kind extends Event>(className: string, type: string, init: object): Kind {
  const Class = Reflect.get(globalThis, className);
  return Class ? new Class(type, init) : Object.assign(new Event(type), init) as Kind;
}

/** How a socket ended, or why it never opened. */
export type Ending = Partial<Pick<CloseInfo, "clean" | "code" | "reason">> & { error?: unknown };

/** The `close` event for an ending. As in a browser, one that is not clean says only 1006. */
export function closeEventFor({ clean, code, reason }: Ending): CloseEvent {
  const init = clean
    ? { code, reason, wasClean: true }
    : { code: CloseCode.abnormal, reason: "", wasClean: false };
  return createEvent("CloseEvent", "close", init);
}

/** The `error` event that carries `error`. */
export function errorEvent(error: unknown): ErrorEvent {
  return createEvent("ErrorEvent", "error", { error, message: messageOf(error) });
}

/** The `on...` properties of the browser's WebSocket. */
export class EventHandlers extends EventTarget {
  /** Hears that the handshake is done. */
  onopen: EventHandler<Event> = null;
  /** Hears of each message. */
  onmessage: EventHandler<MessageEvent> = null;
  /** Hears that the connection failed. A close event follows. */
  onerror: EventHandler<ErrorEvent> = null;
  /** Hears that the connection is gone. */
  onclose: EventHandler<CloseEvent> = null;

  /** Ties each property to its event. */
  constructor() {
    super();
    for (const type of ["open", "message", "error", "close"] as const) {
      this.addEventListener(type, (event) => {
        return (this[`on${type}`] as EventHandler<Event>)?.call(this, event) as void;
      });
    }
  }
}
