import { join } from "node:path";
import { joinBackplane } from "@netrole/cluster";
import { createContext } from "@netrole/net";
import { until } from "./drivers.ts";
import { Child, freePort, scratch } from "./processes.ts";

/** A server that can be killed and started again on the same port. */
class Daemon {
  #launch;

  constructor(port, program, args, ready) {
    this.port = port;
    this.#launch = async () => {
      this.child = new Child(program, args);
      await this.child.waitFor(ready);
    };
  }

  async start() {
    await this.#launch();
    return this;
  }

  async stop() {
    await this.child[Symbol.asyncDispose]();
  }
}

function engine(daemons, folder, rest) {
  const all = (action) => Promise.all(daemons.map((daemon) => daemon[action]()));
  return {
    daemons,
    port: daemons[0].port,
    stop: () => all("stop"),
    start: () => all("start"),
    ...rest,
    async [Symbol.asyncDispose]() {
      await all("stop");
      folder[Symbol.dispose]();
    },
  };
}

/** Starts `size` NATS servers as one cluster. `config` is added to each one's file. */
export async function startNats({ size = 1, config = "" } = {}) {
  const folder = scratch();
  const free = new Set();
  while (free.size < 3 * size) free.add(freePort());
  const [ports, monitors, routes] = [0, 1, 2].map((n) => [...free].slice(n * size, (n + 1) * size));
  const daemons = await Promise.all(ports.map((port, n) => {
    const others = routes.filter((_, m) => m !== n).map((it) => `"nats://127.0.0.1:${it}"`);
    const cluster = `cluster { name: test, listen: "127.0.0.1:${routes[n]}", routes: [${others}] }`;
    const file = join(folder.path, `${n}.conf`);
    const lines = [`listen: "127.0.0.1:${port}"`, `http: "127.0.0.1:${monitors[n]}"`, config];
    Deno.writeTextFileSync(file, [...lines, size > 1 ? cluster : "", ""].join("\n"));
    return new Daemon(port, "nats-server", ["-c", file], /Server is ready/).start();
  }));
  const ask = async (n, path) => (await fetch(`http://127.0.0.1:${monitors[n]}/${path}`)).json();
  const own = async (n) =>
    (await ask(n, "connz?subs=1")).connections.flatMap((it) => it.subscriptions_list ?? []);
  /** Waits until each server has heard of the others, and of their clients' subscriptions. */
  const converged = () =>
    until(async () => {
      const wanted = await Promise.all(ports.map((_, n) => own(n)));
      const all = await Promise.all(ports.map((_, n) => ask(n, "routez?subs=1")));
      return all.every(({ routes }, n) => {
        const known = new Set(routes.flatMap((it) => it.subscriptions_list ?? []));
        return routes.length === size - 1 &&
          wanted.every((subjects, m) => m === n || subjects.every((it) => known.has(it)));
      });
    });
  await converged();
  return engine(daemons, folder, {
    /** Each node gets a server of its own, so that messages have to cross the cluster. */
    url: (n = 0) => `nats://127.0.0.1:${ports[n % size]}`,
    converged,
    /** The number of the server with the most subscriptions of its own clients. */
    async busiest() {
      const counts = await Promise.all(ports.map(async (_, n) => (await own(n)).length));
      return counts.indexOf(Math.max(...counts));
    },
    subscriptions: async () => (await Promise.all(ports.map((_, n) => own(n)))).flat().length,
  });
}

/** Starts Redis with `args`, in which `PORT` stands for a free port. */
export async function startRedis({ args = ["--port", "PORT"] } = {}) {
  const folder = scratch();
  const port = freePort();
  const all = ["--bind", "127.0.0.1", "--save", "", "--dir", folder.path, ...args]
    .map((arg) => arg === "PORT" ? `${port}` : arg);
  const daemon = await new Daemon(port, "redis-server", all, /Ready to accept/).start();
  return engine([daemon], folder, {
    url: () => `redis://127.0.0.1:${port}`,
    converged() {},
    async subscriptions() {
      using connection = await Deno.connect({ hostname: "127.0.0.1", port });
      await connection.write(new TextEncoder().encode("INFO stats\r\nQUIT\r\n"));
      const text = await new Response(connection.readable).text();
      return [...text.matchAll(/^pubsub_(?:channels|patterns):(\d+)/gm)]
        .reduce((sum, [, count]) => sum + Number(count), 0);
    },
  });
}

/** A context on a backplane, which keeps the gaps and log lines that it is told. */
export async function startNode(backplane, options = {}) {
  const gaps = [], logs = [], errors = [];
  const context = createContext({
    log: (_level, line) => logs.push(line),
    onError: (error) => errors.push(error),
  });
  const onGap = (gap) => gaps.push(gap);
  const membership = await joinBackplane(backplane, { context, onGap, ...options })
    .catch(async (error) => {
      await context.close();
      throw error;
    });
  const { topics } = context.vhost;
  return {
    ...{ context, membership, topics, gaps, logs },
    /** Subscribes one subscriber to all of these, and gives the `[topic, data]` that it gets. */
    hear(names, filters = [], on = topics) {
      const heard = [];
      const deliver = ({ topic, data }) =>
        void heard.push([topic, typeof data === "string" ? data : Uint8Array.from(data)]);
      const subscriber = { deliver };
      for (const name of names) on.subscribe(subscriber, name);
      for (const filter of filters) on.subscribeFilter(subscriber, filter);
      return Object.defineProperty(heard, "stop", { value: () => on.unsubscribeAll(subscriber) });
    },
    async [Symbol.asyncDispose]() {
      await context.close();
      if (errors.length > 0) throw errors[0];
    },
  };
}
