import { timedOut } from "./close_reason.ts";
import type { Role } from "./role.ts";
import type { Acceptor } from "./service.ts";
import type { Wsi } from "./wsi.ts";

/** The acceptors that share a port, in the order in which they are asked. */
export interface Choice {
  /** The first that claims a connection gets it. */
  readonly acceptors: readonly Acceptor[];
  /** Milliseconds to wait for enough bytes to tell. */
  readonly sniffTimeout: number;
}

/** The first role of an accepted connection. It picks the real one by ALPN or by the first bytes. */
export const selectRole: Role<Choice> = {
  name: "listen",

  open(wsi: Wsi<Choice>): void {
    const { acceptors, sniffTimeout } = wsi.data;
    const alpn = wsi.tls?.alpn;
    const chosen = acceptors.length === 1
      ? acceptors[0]
      : alpn && acceptors.find((acceptor) => acceptor.alpn === alpn);
    if (chosen) chosen.accept(wsi);
    else wsi.setTimeout(sniffTimeout);
  },

  data(wsi: Wsi<Choice>, bytes: Uint8Array): number {
    for (const acceptor of wsi.data.acceptors) {
      const verdict = acceptor.sniff ? acceptor.sniff(bytes) : false;
      if (verdict) acceptor.accept(wsi);
      if (verdict !== false) return 0;
    }
    if (!fallBack(wsi)) {
      const message = "The first bytes belong to none of the protocols on this port.";
      wsi.close({ code: "protocol_error", fault: "peer", message });
    }
    return 0;
  },

  end(wsi: Wsi<Choice>): void {
    if (!fallBack(wsi)) wsi.close();
  },

  // In some protocols the server speaks first, so silence goes to the fallback too.
  timeout(wsi: Wsi<Choice>): void {
    if (fallBack(wsi)) return;
    wsi.close(timedOut("the first bytes", "sniffTimeout", wsi.data.sniffTimeout));
  },
};

function fallBack(wsi: Wsi<Choice>): boolean {
  const { acceptors } = wsi.data;
  const fallback = acceptors.find((acceptor) => !acceptor.sniff) ??
    acceptors.find((acceptor) => acceptor.lastResort);
  fallback?.accept(wsi);
  return fallback !== undefined;
}
