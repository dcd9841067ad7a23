/** The dialling end: it acts out each plan of a round. */

import { Buffer } from "node:buffer";
import { NetroleError } from "@netrole/core";
import { Loop, sleep } from "@netrole/core/internal";
import * as h1 from "@netrole/h1";
import * as h2 from "@netrole/h2";
import * as mqtt from "@netrole/mqtt";
import { dial } from "@netrole/net";
import * as ws from "@netrole/ws";
import { addressOf, IDS_PER_ROUND, planRound, PORT, TIMEOUT } from "./plan.ts";
import { ROOM_MESSAGE_SIZE } from "./server.ts";

/** Milliseconds between the beats on which all of a crowd sends at once. */
const BEAT = 50;

/** Openings that announce more than will ever come. */
const SLOW_OPENINGS = {
  "h1": "GET / HTTP/1.1\r\nHost: soak\r\nSlow: ",
  "h2": "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\x30\0\x01\x04\0\0\0\x01",
  "ws": "GET / HTTP/1.1\r\nHost: soak\r\nUpgrade: websocket\r\nConnection: ",
  "ws-publish": "\x16\x03\x01\x30\0\x01\0\x2f\xfc\x03\x03", // A ClientHello.
  "mqtt": "\x10\xff\x7f\0\x04MQTT\x04\x02\0\0\x30\0",
};

export class Client {
  #context;
  #ledger;
  #faults;
  #ca;
  #beat;
  #running = 0;

  constructor({ context, ledger, faults, ca }) {
    this.#context = context;
    this.#ledger = ledger;
    this.#faults = faults;
    this.#ca = ca;
    faults.watch(Loop.of(context).clientSite);
  }

  gauges() {
    return { "waiting calls": this.#running };
  }

  start(round) {
    for (const plan of planRound(round)) {
      this.#running++;
      this.#act(plan).catch((error) => this.#explain(error)).finally(() => this.#running--);
    }
  }

  async #act(plan) {
    await sleep(this.#context, plan.start);
    if (plan.fault === "slow-headers") await this.#dribble(plan);
    else if (plan.kind === "mqtt") await this.#converse(plan, this.#mqtt);
    else if (plan.kind.startsWith("ws")) await this.#converse(plan, this.#webSocket);
    else await this.#http(plan);
  }

  /** Opens an account, and ends it as `talk` ends. */
  async #converse(plan, talk) {
    const account = this.#ledger.open(plan);
    account.end(await talk.call(this, account).catch((error) => this.#explain(error)));
  }

  /** A failure must be one of Netrole's own, with a code. */
  #explain(error) {
    if (error instanceof NetroleError) return error.code === "done" ? "closed" : error.code;
    this.#context.report(error, "a conversation");
    return "unexplained";
  }

  #url(scheme, plan) {
    return `${scheme}${plan.tls ? "s" : ""}://${addressOf(plan)}:${PORT}/`;
  }

  #dialling(plan) {
    const tls = plan.tls ? { ca: this.#ca, serverName: "localhost" } : undefined;
    return { context: this.#context, connectTimeout: 2 * TIMEOUT, tls };
  }

  #connectHttp(role, plan) {
    const limits = { headerTimeout: 2 * TIMEOUT, bodyTimeout: TIMEOUT, sendTimeout: TIMEOUT };
    return role.connect(this.#url("http", plan), { ...this.#dialling(plan), ...limits });
  }

  /** Waits before the next message, if a batch is complete. */
  #pace({ plan, sent }) {
    if (!plan.crowd) return sent % plan.batch ? undefined : sleep(this.#context, plan.gap);
    return this.#beat ??= sleep(this.#context, BEAT).then(() => this.#beat = undefined);
  }

  async #http(plan) {
    const exchange = (part) => this.#converse(part, (account) => this.#fetch(opening, account));
    const opening = this.#connectHttp(plan.kind === "h1" ? h1 : h2, plan);
    if (plan.crowd) {
      for (let index = 0; index < 10; index++) {
        await exchange({ ...plan, id: plan.id + index, count: 1, at: index === 5 ? 1 : 0 });
      }
    } else {
      // They are streams side by side on h2, and one after another on h1.
      const parts = [0, 1].map((index) => ({ ...plan, id: plan.id + index }));
      if (plan.kind === "h2") await Promise.all(parts.map(exchange));
      else for (const part of parts) await exchange(part);
    }
    await (await opening).close({ timeout: TIMEOUT });
  }

  async #fetch(opening, account) {
    const { plan } = account;
    const connection = await opening;
    const pull = async (body) => {
      if (account.sent === plan.count) return body.close();
      body.enqueue(account.next());
      await this.#pace(account);
    };
    if (plan.count === 1) await this.#pace(account);
    const body = plan.count === 1 ? account.next() : new ReadableStream({ pull });
    const headers = { plan: JSON.stringify(plan) };
    const response = await connection.fetch("/", { method: "POST", headers, body });
    if (!response.ok) return (await response.body?.cancel(), `${response.status}`);
    for await (const chunk of response.body) account.takeBytes(chunk);
    return "done";
  }

  async #webSocket(account) {
    const { plan } = account;
    await using via = plan.nested ? await this.#connectHttp(h2, plan) : undefined;
    let finished = false;
    const socket = await ws.connect(this.#url("ws", plan), {
      ...via ? { via } : this.#dialling(plan),
      protocols: ["soak"],
      headers: { plan: JSON.stringify(plan) },
      compression: plan.compression,
      handshakeTimeout: 2 * TIMEOUT,
      pingInterval: TIMEOUT / 4,
      pongTimeout: TIMEOUT,
      sendTimeout: TIMEOUT,
      message(socket, data) {
        if (typeof data !== "string") return account.take(data);
        if (data !== "bye") return account.expect(plan.room, Number(data), ROOM_MESSAGE_SIZE);
        finished = true;
        socket.close();
      },
    });
    while (account.sent < plan.count && socket.state === "open") {
      if (socket.send(account.next()) === "congested") await socket.ready;
      await this.#pace(account);
    }
    socket.send("bye");
    const { clean, code, error } = await socket.closed;
    return clean && finished ? "done" : error?.code ?? `${code}`;
  }

  async #mqtt(account) {
    const { plan } = account;
    const { qos } = plan;
    // Each round uses the same names, as the broker's cache of them would take hours to fill.
    const topic = `soak/${plan.id % IDS_PER_ROUND}`;
    await using client = await mqtt.connect(this.#url(plan.nested ? "ws" : "mqtt", plan), {
      ...this.#dialling(plan),
      version: plan.version,
      username: JSON.stringify(plan),
      keepAlive: TIMEOUT,
      sendTimeout: TIMEOUT,
      retry: false,
    });
    const echoed = Promise.withResolvers();
    await client.subscribe(topic, ({ payload }) => {
      account.take(payload);
      if (account.received === plan.count) echoed.resolve();
    }, { qos });
    const outcomes = [];
    while (account.sent < plan.count && client.connected) {
      const outcome = client.publish(topic, account.next(), { qos });
      outcomes.push(outcome.then(() => qos && account.confirmed++, (why) => this.#explain(why)));
      await this.#pace(account);
    }
    await Promise.all([...outcomes, Promise.race([echoed.promise, client.closed])]);
    await client.close({ timeout: TIMEOUT });
    const { code } = await client.closed;
    // A broker that hangs up does so in good order too.
    return code === "done" && account.received < plan.count ? "closed" : code;
  }

  /** Sends a head that never ends, a byte at a time, until the server hangs up. */
  async #dribble(plan) {
    const role = { name: "slow", data: (_wsi, bytes) => bytes.length };
    const where = { ...this.#dialling(plan), host: addressOf(plan), port: PORT };
    const wsi = await dial(where, role, undefined);
    this.#faults.count(plan.fault);
    wsi.write(Buffer.from(SLOW_OPENINGS[plan.kind], "latin1"));
    while (wsi.write(Buffer.from("a")) !== "refused") await sleep(this.#context, 200);
  }
}
