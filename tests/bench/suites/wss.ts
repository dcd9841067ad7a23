import { Authority } from "../../support/certificates.ts";
import type { Suite } from "../suite.ts";
import { measureMessages, messageLoads, SERVERS } from "../ws_loads.ts";

const suite: Suite = {
  contenders: [SERVERS.linux, SERVERS.borrow, SERVERS.portable, SERVERS.bun],
  loads: messageLoads("wss", (trial, shape) => {
    const authority = new Authority();
    // The load offers one cipher, so that every server does the same work.
    const dial = { tls: { ca: authority.cert, ciphers: "TLS_AES_128_GCM_SHA256" } };
    return measureMessages(trial, { ...shape, dial }, authority.issue());
  }),
};

export default suite;
