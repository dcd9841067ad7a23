import { measureHello } from "../http_loads.ts";
import { netrole, onDeno } from "../programs.ts";
import type { Suite } from "../suite.ts";

const suite: Suite = {
  contenders: [
    netrole("linux", "servers/hono.ts"),
    netrole("portable", "servers/hono.ts"),
    { id: "deno", title: "Deno.serve", prepare: () => onDeno("servers/hono.ts", "deno") },
  ],
  loads: [{
    id: "hono",
    title: "a Hono app, GET /hello, 100 connections",
    unit: "requests per CPU-second",
    targets: [{ contender: "linux", times: 1, peer: "deno" }],
    measure: (trial) => measureHello(trial, 100),
  }],
};

export default suite;
