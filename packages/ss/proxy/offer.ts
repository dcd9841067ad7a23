import { didYouMean } from "@netrole/core/internal";
import { StreamError } from "../errors.ts";
import type { Policy, StreamType } from "../policy/model.ts";
import type { Description } from "./notes.ts";

/** The default of `proxy_buflen`, as in libwebsockets. */
const BUFLEN = 32 * 1024;

/** Stream types whose replies are the policy itself or a token, whatever `auth` names. */
const PRIVATE = ["fetch_policy", "api_amazon_com_auth"];

/** What the proxy needs to know of a stream type to carry it. */
export interface Offer {
  readonly description: Description;
  /** The stream type, and those that share its ride. */
  readonly rideshare: readonly string[];
  /** The most bytes from the client that wait for the peer. */
  readonly buflen: number;
  /** The peer is paused above `high` bytes that wait for the client, and resumed at `low`. */
  readonly high: number;
  readonly low: number;
  readonly clientBuflen: number;
  /** Whether a C client's own credit paces the peer, as it does over HTTP/2 in libwebsockets. */
  readonly credited: boolean;
}

const SYSTEM_MESSAGES: Offer = {
  description: { names: [], nailedUp: true, unframed: false },
  rideshare: ["_lws_smd"],
  buflen: BUFLEN,
  high: BUFLEN,
  low: BUFLEN / 4,
  clientBuflen: 0,
  credited: false,
};

/** The terms on which a client may have the stream type `name`. It throws if it may not. */
export function offerOf(policy: Policy, name: string): Offer {
  if (name === "_lws_smd") return SYSTEM_MESSAGES;
  const type = policy.streams[name] as StreamType | undefined;
  if (!type || !isOffered(policy, type)) throw refusal(policy, name, type);
  const ride = new Set([type]);
  for (const { rideshare } of ride) if (rideshare) ride.add(policy.streams[rideshare]);
  const buflen = type.proxy_buflen || BUFLEN;
  const high = Math.min(type.proxy_buflen_rxflow_on_above || buflen, buflen);
  return {
    description: {
      names: [...ride].flatMap(({ metadata }) => Object.keys(metadata)),
      nailedUp: type.nailed_up,
      unframed: !type.local_sink && type.protocol === "raw",
      acknowledged: !type.local_sink && type.protocol !== "raw" && type.protocol !== "ws",
      payloadFormat: type.payload_fmt,
      high: type.client_buflen_rxflow_on_above,
      low: type.client_buflen_rxflow_off_below,
    },
    rideshare: [...ride].map(({ name }) => name),
    buflen,
    high,
    low: Math.min(type.proxy_buflen_rxflow_off_below ?? high >> 2, high),
    clientBuflen: type.client_buflen ?? 0,
    credited: type.protocol === "h2",
  };
}

function isOffered({ auth }: Policy, { name, server }: StreamType): boolean {
  return !server && !PRIVATE.includes(name) &&
    !Object.values(auth).some(({ streamtype }) => streamtype === name);
}

function refusal(policy: Policy, name: string, type: StreamType | undefined): StreamError {
  const shown = JSON.stringify(name.slice(0, 100));
  if (type) {
    const why = type.server ? "it is a server" : "it fetches the proxy's own policy or token";
    return new StreamError("unknown_stream_type", `The proxy does not offer ${shown}: ${why}.`);
  }
  const offered = Object.values(policy.streams).filter((each) => isOffered(policy, each));
  const hint = didYouMean(name, offered.map((each) => each.name));
  const message = `The proxy's policy has no stream type ${shown}.${hint}`;
  return new StreamError("unknown_stream_type", message);
}
