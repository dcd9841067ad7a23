/** A server module for tests of workers. Each text message is a command, as JSON. */

import process from "node:process";
import { serve } from "@netrole/ws";

const COMMANDS = {
  subscribe: (socket, topic) => socket.subscribe(topic),
  filter: (socket, filter) => socket.subscribeFilter(filter),
  publish: (socket, topic, text) => socket.publish(topic, text),
  count(socket, topic, label, count, padding = 0) {
    for (let i = 0; i < count; i++) socket.publish(topic, `${label} ${i} ${"x".repeat(padding)}`);
  },
  block: (_socket, gate) => Atomics.wait(shared, gate, 0, 15_000),
  throw: () =>
    void setTimeout(() => {
      throw new Error("A timer threw.");
    }, 0),
  reject: () => void Promise.reject(new Error("Nobody handled it.")),
  quit: () => Deno.exit(3),
  exit: () => process.exit(3),
  fail() {
    throw new Error("A handler threw.");
  },
};

let shared;

export default async function ({ index, data = {} }) {
  shared = data.shared;
  if (shared?.[1]) throw new Error("It is told not to start.");
  await serve({
    ...data.where ?? { port: 0 },
    maxMessageSize: 16 << 20,
    open: (socket) => socket.send(String(index)),
    message(socket, message) {
      if (typeof message !== "string") return void socket.publish("bytes", message);
      const [name, ...args] = JSON.parse(message);
      COMMANDS[name](socket, ...args);
      socket.send("done");
    },
  });
  return { answer: (question) => `${question} ${index}` };
}
