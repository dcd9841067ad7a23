import { measureHello } from "../http_loads.ts";
import { libwebsockets, netrole, onBun, onDeno, onNode } from "../programs.ts";
import type { Suite } from "../suite.ts";
import { SERVERS } from "../ws_loads.ts";

const suite: Suite = {
  contenders: [
    netrole("linux", "servers/netrole_h1.ts"),
    {
      id: "handle",
      title: "Netrole linux, handle",
      prepare: () => onDeno("servers/netrole_h1.ts", "handle"),
    },
    netrole("portable", "servers/netrole_h1.ts"),
    { id: "bun", title: "Bun", prepare: () => onBun("servers/bun.js") },
    { id: "node", title: "node:http", prepare: () => onNode("servers/node_http.cjs") },
    { id: "deno", title: "Deno.serve", prepare: () => onDeno("servers/deno.ts") },
    SERVERS.floor,
    { id: "lws", title: "libwebsockets", prepare: libwebsockets },
  ],
  loads: [{
    id: "hello",
    title: "GET /hello, 100 connections",
    unit: "requests per CPU-second",
    targets: [
      { contender: "linux", times: 1, peer: "deno" },
      { contender: "handle", times: 1, peer: "bun" },
    ],
    measure: (trial) => measureHello(trial, 100),
  }],
};

export default suite;
