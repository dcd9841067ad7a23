import { fromJson, type InterfaceProxy, toJson } from "@netrole/dbus";
import { NetroleError } from "@netrole/core";
import { serve, type ServeOptions, type Server } from "@netrole/ws";

/** What a client asks for: one of `call`, `get` and `set`. */
interface Request {
  id?: unknown;
  call?: string;
  args?: unknown[];
  get?: string;
  set?: string;
  value?: unknown;
}

/** Lets WebSocket clients use the one interface of `proxy`, and nothing else on its bus. */
export async function bridge(
  proxy: InterfaceProxy,
  where: Pick<ServeOptions, "context" | "host" | "port">,
): Promise<Server> {
  const server = await serve({
    ...where,
    maxMessageSize: 1024 * 1024,
    open: (socket) => socket.subscribe("events"),
    // While this is pending the socket is not read, so each client has one call under way at most.
    message: async (socket, text) => socket.send(JSON.stringify(await answer(proxy, String(text)))),
  });
  const publish = (event: object): number => server.publish("events", JSON.stringify(event));
  try {
    const watches = await Promise.all([
      proxy.watch((changed, invalidated) => publish({ changed: toJson(changed), invalidated })),
      ...proxy.info.signals.map(({ name }) =>
        proxy.subscribe(name, ({ args }) => publish({ signal: name, args: toJson(args) }))
      ),
    ]);
    server.finished.then(() => watches.forEach((watch) => watch.close()));
    return server;
  } catch (error) {
    await server.close();
    throw error;
  }
}

async function answer(proxy: InterfaceProxy, text: string): Promise<object> {
  let request: Request = {};
  try {
    request = JSON.parse(text) ?? {};
    return { id: request.id, result: toJson(await perform(proxy, request)) ?? null };
  } catch (error) {
    const code = error instanceof NetroleError ? error.code : "bad_request";
    return { id: request.id, error: { code, message: (error as Error).message } };
  }
}

function perform(proxy: InterfaceProxy, { call, args = [], get, set, value }: Request): unknown {
  const method = proxy.info.methods.find(({ name }) => name === call);
  const signature = method?.in.map(({ type }) => type).join("") ?? "";
  if (method) return proxy.call(method.name, fromJson(signature, args));
  const property = proxy.info.properties.find(({ name }) => name === (get ?? set));
  if (!property) throw new Error(`Name a member of ${proxy.info.name} in "call", "get" or "set".`);
  if (get) return proxy.get(property.name);
  return proxy.set(property.name, fromJson(property.type, [value])[0]);
}
