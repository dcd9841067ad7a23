import { ConnectionError } from "@netrole/core";
import { type Client, connect, type ConnectOptions, MqttError, type QoS } from "@netrole/mqtt";
import type { LinkHost } from "../client/binding.ts";
import { expandText, expandTopic } from "../client/metadata.ts";
import { type Route, routeOf } from "../client/route.ts";
import type { Stopwatch } from "../client/stopwatch.ts";
import { StreamError } from "../errors.ts";
import type { Runtime } from "../runtime.ts";

const DENIED = ["bad_user_name_or_password", "not_authorized", "banned"];

/** One stream's share in a connection. */
export interface Tenant {
  readonly host: LinkHost;
  /** The connection is gone. */
  lost(error: Error | undefined): void;
}

/** One connection to a broker, which lasts while any stream uses it. */
export class SharedConnection {
  readonly client: Promise<Client>;
  readonly #tenants = new Set<Tenant>();
  readonly #abandoned = new AbortController();
  /** What the first stream's type said of the connection as a whole. */
  readonly #terms: string;
  readonly #births = new Map<string, Promise<unknown>>();
  readonly #forget: () => void;
  #open: Client | undefined;

  constructor(host: LinkHost, route: Route, stopwatch: Stopwatch | undefined, forget: () => void) {
    const { blobs } = host.runtime;
    const terms = termsOf(host);
    this.#terms = JSON.stringify(terms);
    this.#forget = forget;
    this.client = connect(`${route.secure ? "mqtts" : "mqtt"}://${route.host}:${route.port}`, {
      ...stopwatch?.watch(route) ?? route.settings,
      ...terms,
      version: 4,
      retry: false,
      username: blobs.text("mqtt_username"),
      password: blobs.text("mqtt_password"),
      signal: this.#abandoned.signal,
    }).then((client) => this.#opened(client), (error) => {
      forget();
      const denied = error instanceof MqttError && DENIED.includes(error.code);
      throw denied ? new StreamError("auth_failed", error.message, { cause: error }) : error;
    });
  }

  join(tenant: Tenant): void {
    const { runtime, type } = tenant.host;
    if (JSON.stringify(termsOf(tenant.host)) !== this.#terms) {
      runtime.warn(
        `"${type.name}" shares an MQTT connection that another stream made, so its own ` +
          '"mqtt_keep_alive", "svalidhup", "mqtt_clean_start" and will are ignored. Make them the same.',
      );
    }
    this.#tenants.add(tenant);
    this.adjust();
  }

  /** Sends the stream's birth message, unless this connection has had one on that topic. */
  async announce({ type, metadata }: LinkHost): Promise<void> {
    if (type.mqtt_birth_topic === undefined) return;
    const topic = expandTopic(type.mqtt_birth_topic, metadata);
    if (!this.#births.has(topic)) {
      const options = { qos: (type.mqtt_birth_qos ?? 0) as QoS, retain: type.mqtt_birth_retain };
      const text = expandText(type.mqtt_birth_message ?? "", metadata);
      this.#births.set(topic, this.#open!.publish(topic, text, options));
    }
    await this.#births.get(topic);
  }

  adjust(): void {
    for (const { host } of this.#tenants) if (host.referenced) return this.#open?.ref();
    this.#open?.unref();
  }

  /** Resolves once what the stream sent has gone. The last to leave closes the connection. */
  async leave(tenant: Tenant, channel: Pick<Client, "close"> | undefined): Promise<void> {
    this.#tenants.delete(tenant);
    // Closing the last channel by itself would unsubscribe, and a lasting session must not.
    const closing = this.#tenants.size > 0 ? channel : this.#open;
    if (this.#tenants.size > 0) this.adjust();
    else {
      this.#forget();
      this.#abandoned.abort();
    }
    // Whatever was cut off belongs to a stream that is no longer listening.
    await closing?.close().catch(() => {});
  }

  #opened(client: Client): Client {
    this.#open = client;
    if (this.#tenants.size === 0) client.close();
    this.adjust();
    client.closed.then((reason) => {
      this.#forget();
      const error = reason.fault === "none" ? undefined : new ConnectionError(reason);
      for (const tenant of this.#tenants) tenant.lost(error);
    });
    return client;
  }
}

/** The MQTT connections of all streams: one for each way to a broker. */
export class MqttConnections {
  readonly #runtime: Runtime;
  readonly #connections = new Map<string, SharedConnection>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The connection that a stream is to share, which is dialled if there is none. */
  for(host: LinkHost, stopwatch: Stopwatch | undefined): SharedConnection {
    const route = routeOf(this.#runtime, host.type, host.metadata);
    const known = this.#connections.get(route.key);
    if (known) return known;
    const connection: SharedConnection = new SharedConnection(host, route, stopwatch, () => {
      if (this.#connections.get(route.key) === connection) this.#connections.delete(route.key);
    });
    this.#connections.set(route.key, connection);
    return connection;
  }
}

function termsOf({ runtime, type, metadata }: LinkHost): ConnectOptions {
  const clientId = runtime.blobs.text("mqtt_client_id") || undefined;
  const { svalidping = 0, svalidhup = 0 } = type.retryScheme ?? {};
  const keepAlive = type.mqtt_keep_alive ?? (svalidping || 60);
  const grace = svalidhup - (svalidping || keepAlive);
  return {
    clientId,
    // A session under a random name could never be taken up again, and would only litter the broker.
    clean: type.mqtt_clean_start || clientId === undefined,
    keepAlive: keepAlive * 1000,
    pongTimeout: grace > 0 ? grace * 1000 : undefined,
    will: type.mqtt_will_topic === undefined ? undefined : {
      topic: expandTopic(type.mqtt_will_topic, metadata),
      payload: expandText(type.mqtt_will_message ?? "", metadata),
      qos: (type.mqtt_will_qos ?? 0) as QoS,
      retain: type.mqtt_will_retain,
    },
  };
}
