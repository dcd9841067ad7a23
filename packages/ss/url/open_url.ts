import { UsageError } from "@netrole/core";
import { checkOptions, is, pickOptions, type Rules } from "@netrole/core/internal";
import { isToken } from "@netrole/http/internal";
import { STREAM_RULES } from "../stream_rules.ts";
import type { Stream, StreamOptions } from "../stream.ts";
import { URL_RULES, type UrlSettings, urlStreams } from "./url_streams.ts";

/** Options for {@linkcode openUrl}. Any HTTP header is metadata, named with its colon. */
export interface OpenUrlOptions<Data = undefined> extends UrlSettings, StreamOptions<string, Data> {
  /** Over HTTP, the method. With POST, PUT or PATCH each message is a request. @default "GET" */
  method?: string;
  /** Over WebSocket, the subprotocol to ask for. @default none */
  subprotocol?: string;
  /** Over WebSocket, sends binary messages and not text. @default false */
  binary?: boolean;
}

const token = (value: unknown): string | undefined =>
  typeof value === "string" && isToken(value) ? undefined : "a name with no space or separator";

const RULES: Rules<OpenUrlOptions> = {
  ...URL_RULES,
  ...STREAM_RULES,
  method: token,
  subprotocol: token,
  binary: is.boolean,
};

const ONLY_FOR = { method: /^h/i, subprotocol: /^ws/i, binary: /^ws/i };

/**
 * Makes a stream to an `http:`, `h2:`, `ws:`, `mqtt:` or `raw:` URL, or its form with an `s`. It
 * resolves once the protocol is loaded. The stream connects when it is first used, as any does.
 */
export async function openUrl<Data = undefined>(
  url: string | URL,
  options: OpenUrlOptions<Data> = {},
): Promise<Stream<string, Data>> {
  checkOptions("openUrl", options, RULES);
  const { method: http_method, subprotocol: ws_subprotocol, binary: ws_binary = false } = options;
  const { streams, type, close } = await urlStreams(url, options, {
    http_method,
    ws_subprotocol,
    ws_binary,
    // Like a socket, it is over when the peer closes. Only a failure to connect is retried.
    opportunistic: true,
  });
  try {
    for (const [name, protocols] of Object.entries(ONLY_FOR)) {
      if (Reflect.get(options, name) === undefined || protocols.test(type.protocol)) continue;
      throw new UsageError("invalid_option", `openUrl: "${name}" is not for ${type.protocol}.`);
    }
    const own = pickOptions(options, STREAM_RULES as Rules<StreamOptions<string, Data>>);
    const stream = streams.create(type.name, own);
    stream.closed.then(close);
    return stream;
  } catch (error) {
    await close();
    throw error;
  }
}
