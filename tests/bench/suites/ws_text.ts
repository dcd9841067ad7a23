import type { Suite } from "../suite.ts";
import { measureMessages, messageLoads, SERVERS } from "../ws_loads.ts";

const suite: Suite = {
  contenders: [SERVERS.linux, SERVERS.portable, SERVERS.bun],
  loads: (["text", "compressed"] as const).flatMap((kind) =>
    messageLoads(kind, (trial, shape) => measureMessages(trial, { ...shape, kind }))
  ),
};

export default suite;
