import { Sul } from "@netrole/core";
import type { Socket } from "@netrole/ws";
import type { Plugin } from "./plugin.ts";

const PERIOD_MICROSECONDS = 50_000;

interface Beat {
  /** Each socket's next number. */
  readonly counts: Map<Socket, number>;
  readonly sul: Sul;
}

/** Sends each client a rising number, 20 times a second. */
export const dumbIncrement: Plugin<unknown, Beat> = {
  name: "dumb-increment-protocol",
  // No compression: libwebsockets' test client offers it here, and then cannot inflate.
  origins: "*",
  maxMessageSize: 4096,

  init({ context }): Beat {
    const counts = new Map<Socket, number>();
    const sul = new Sul(context.scheduler, () => {
      for (const [socket, count] of counts) {
        // A client that is behind is not queued for, and misses no number.
        if (socket.bufferedAmount > 0) continue;
        counts.set(socket, count + 1);
        socket.send(String(count));
      }
      if (counts.size > 0) sul.schedule(PERIOD_MICROSECONDS);
    }, { ref: false });
    return { counts, sul };
  },

  destroy: ({ sul }) => sul.cancel(),

  open(socket): void {
    const { counts, sul } = socket.shared;
    if (counts.set(socket, 0).size === 1) sul.schedule(PERIOD_MICROSECONDS);
  },

  message(socket, data): void {
    const command = typeof data === "string" ? data : new TextDecoder().decode(data);
    if (command.startsWith("reset\n")) socket.shared.counts.set(socket, 0);
    else if (command.startsWith("closeme\n")) socket.close(1001, "seeya");
  },

  close: (socket) => socket.shared.counts.delete(socket),
};
