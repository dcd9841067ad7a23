/** What a supervisor and a serving process say to each other: structured clones on a socket pair. */

import { deserialize, serialize } from "node:v8";
import type { Context } from "@netrole/core";
import { lengthPrefixed, open, type Socket } from "@netrole/raw";

/** The environment variable that gives a serving process its end of the pair. */
export const CONTROL_VARIABLE = "NETROLE_SUPERVISOR_FD";

/** What the supervisor says. `start` comes first, and once. */
export type Order =
  | { type: "start"; parent: number; descriptors: ReadonlyMap<string, number>; data: unknown }
  | { type: "retire" }
  | { type: "drain"; timeout: number };

/** What the serving process says. */
export type Report =
  | { type: "ready" }
  | { type: "failed"; message: string }
  | { type: "weakened" }
  | { type: "retired" };

/** The most bytes in an order, which is mostly the configuration. */
export const MAX_ORDER = 8 * 1024 * 1024;

/** One end of the pair. */
export class Control<Sent, Heard> {
  readonly #socket: Socket;

  /** Takes `fd` over. */
  static async open<Sent, Heard>(context: Context, fd: number): Promise<Control<Sent, Heard>> {
    return new Control(
      await open(fd, { context, framing: lengthPrefixed({ maxLength: MAX_ORDER }) }),
    );
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
  }

  send(message: Sent): void {
    this.#socket.send(serialize(message));
  }

  /** The next message, or nothing once the other end has gone or makes no sense. */
  async read(): Promise<Heard | undefined> {
    try {
      const bytes = await this.#socket.read();
      return bytes && deserialize(bytes);
    } catch {
      return undefined;
    }
  }

  close(): Promise<void> {
    return this.#socket.close();
  }
}
