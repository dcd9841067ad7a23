import type { CloseReason, Role, Wsi } from "@netrole/core";
import { NetlinkError } from "./errors.ts";
import { type Message, readMessages } from "./message.ts";

/** What a netlink socket's messages go to. */
export interface Receiver {
  /** A message arrived. Throwing a `NetlinkError` ends the socket with that as its reason. */
  receive(message: Message): void;
  /** The context is closing. */
  drain(): void;
  /** The socket is gone. */
  closed(reason: CloseReason): void;
}

/** Cuts a netlink socket's bytes into messages. */
export const netlinkRole: Role<Receiver> = {
  name: "netlink",
  data(wsi: Wsi<Receiver>, bytes: Uint8Array): number {
    try {
      return readMessages(bytes, (message) => {
        if (wsi.reading) wsi.data.receive(message);
      });
    } catch (cause) {
      if (!(cause instanceof NetlinkError)) throw cause;
      wsi.abort({ code: cause.code, fault: "peer", message: cause.message, cause });
      return bytes.length;
    }
  },
  drain: (wsi) => wsi.data.drain(),
  closed: (wsi, reason) => wsi.data.closed(reason),
};

/** Starts the role on a socket that hears `groups`. Tests hand in one that is not the kernel's. */
export type OpenSocket = (receiver: Receiver, groups: number) => Wsi<Receiver>;
