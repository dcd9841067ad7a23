import assert from "node:assert/strict";
import { once } from "node:events";
import { WebSocketServer } from "ws";
import { needs, testWith } from "../support/needs.ts";
import { Child } from "../support/processes.ts";
import { drawChart } from "./chart.ts";
import { denoCommand } from "./programs.ts";
import { formatSuite, median } from "./report.ts";

const CONTENDERS = ["a", "b", "c"].map((id) => ({ id, title: id.toUpperCase() }));

function report(load, outcomes) {
  const row = {
    load: { title: "L", unit: "U", ...load },
    outcomes: new Map(Object.entries(outcomes)),
  };
  return formatSuite(CONTENDERS, [row]).replace(/ +/g, " ");
}

Deno.test("a figure is the median, with half the range as its spread", () => {
  assert.deepEqual([median([100, 9, 20]), median([4, 1, 2, 30])], [20, 3]);
  const text = report({}, { a: { figures: [1100, 900, 1000] }, b: { figures: [12_345] } });
  assert.ok(text.includes("| L | U | 1,000 ±10% | 12,300 | |"), text);
});

Deno.test("a target is met or short in its own direction, and a missing peer is named", () => {
  const outcomes = {
    a: { figures: [90] },
    b: { figures: [100] },
    c: { problem: "missing", message: "cc is not installed." },
  };
  const targets = [
    { contender: "a", times: 0.8, peer: "b" },
    { contender: "a", figure: 95 },
    { contender: "a", times: 1, peer: "c" },
  ];
  const results = (lowerIsBetter) =>
    report({ targets, lowerIsBetter }, outcomes).match(/\b(met|short|not measured)\b/g);
  assert.deepEqual(results(false), ["met", "short", "not measured"]);
  assert.deepEqual(results(true), ["short", "met", "not measured"]);
  assert.match(report({}, outcomes), /- C is missing: cc is not installed\./);
});

Deno.test("a ratio is the median of each round's own", () => {
  const targets = [{ contender: "a", times: 1, peer: "b" }];
  const text = report({ targets }, { a: { figures: [2, 9, 40] }, b: { figures: [1, 10, 20] } });
  assert.ok(text.includes("| 2 × ±28% | met |"), text);
});

Deno.test("the chart puts the best first, scales to the best round, and leaves out the missing", () => {
  const outcomes = new Map([
    ["a", { figures: [25] }],
    ["b", { figures: [40, 50, 100] }],
    ["c", { problem: "missing", message: "" }],
  ]);
  const svg = drawChart([{ load: { title: "a<b", unit: "U" }, outcomes, contenders: CONTENDERS }]);
  assert.deepEqual(svg.match(/(?<=>)[^<\n]+(?=<\/text)/g), ["a&#60;b", "U", "B", "50", "A", "25"]);
  assert.deepEqual(svg.match(/(?<=width=")\d+(?=" height="14)/g), ["100", "50"]);
});

const FAULTS = {
  "one wrong byte": [(socket, data) => (data[63] ^= 1, socket.send(data)), /wrong bytes/],
  "a repeated reply": [(socket, data) => (socket.send(data), socket.send(data)), /wrong bytes/],
  "a short reply": [(socket, data) => socket.send(data.subarray(1)), /63 bytes, not 64/],
  "a closed connection": [(socket) => socket.terminate(), /closed a connection/],
};

for (const [name, [reply, complaint]] of Object.entries(FAULTS)) {
  testWith([needs.linux()], `the WebSocket load fails on ${name}`, async () => {
    const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
    server.on("connection", (socket) => {
      socket.on("error", () => {}).on("message", (data) => reply(socket, data));
    });
    await once(server, "listening");
    const dial = { port: server.address().port };
    const load = { dial, mode: "echo", connections: 1, size: 64, inFlight: 1 };
    const [deno, ...args] = denoCommand("clients/ws.ts", JSON.stringify(load));
    try {
      await using child = new Child(deno, args);
      await child.waitFor(complaint);
      assert.equal((await child.exited).code, 1);
    } finally {
      for (const socket of server.clients) socket.terminate();
      await new Promise((resolve) => server.close(resolve));
    }
  });
}
