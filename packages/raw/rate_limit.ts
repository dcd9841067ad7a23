import { type Context, type Service, type Site, UsageError, type Wsi } from "@netrole/core";
import { checkOptions, type Connection, is, type Rule, type Rules } from "@netrole/core/internal";
import { type Buckets, shape } from "./shaper.ts";
import { TokenBucket } from "./token_bucket.ts";

/** Token buckets for each direction. One that has no rate is not limited. */
export interface RateLimit {
  /** Bytes a second that are read, on average. */
  readRate?: number;
  /** The most that is read at once after a rest. @default a tenth of `readRate` */
  readBurst?: number;
  /** Bytes a second that are written, on average. */
  writeRate?: number;
  /** The most that is written at once after a rest. @default a tenth of `writeRate` */
  writeBurst?: number;
}

/** The rate limits of a connection. Where it has both, both hold. */
export interface RateOptions {
  /** A limit that each connection has to itself. @default none */
  rateLimit?: RateLimit;
  /** A limit that it shares with others. @default none */
  rateGroup?: RateGroup;
}

const positive: Rule = is.between(1, Number.MAX_SAFE_INTEGER);
const LIMIT_RULES: Rules<RateLimit> = {
  readRate: positive,
  readBurst: positive,
  writeRate: positive,
  writeBurst: positive,
};

/** Rules for {@linkcode RateOptions}. */
export const RATE_RULES: Rules<RateOptions> = {
  rateLimit: (value) => is.object(value) ?? checkLimit("rateLimit", value as RateLimit),
  rateGroup: (value) => value instanceof RateGroup ? undefined : "a RateGroup",
};

const groups = new WeakMap<RateGroup, { context: Context; buckets: Buckets }>();

/** One limit that any number of connections on one context share, and share evenly. */
export class RateGroup {
  /** What all of them together may pass. */
  readonly limit: Readonly<RateLimit>;

  /** Makes a group. Give it to each socket, server or proxy as `rateGroup`. */
  constructor(limit: RateLimit) {
    checkLimit("RateGroup", limit);
    this.limit = Object.freeze({ ...limit });
  }
}

/** Puts rate limits on the connections that any service accepts, such as `h1({ fetch })`. */
export function rateLimited(service: Service, options: RateOptions): Service {
  checkOptions("rateLimited", options, RATE_RULES);
  return {
    name: service.name,
    bind(site: Site) {
      const acceptor = service.bind(site);
      if (!acceptor) {
        const message = `rateLimited: ${service.name} accepts no connections itself. ` +
          "Limit the service that it takes them from.";
        throw new UsageError("invalid_argument", message);
      }
      return {
        alpn: acceptor.alpn,
        sniff: acceptor.sniff?.bind(acceptor),
        accept: (wsi) => acceptor.accept(limitRate(wsi, options)),
      };
    },
  };
}

/** The connection to use in place of `wsi`. Without limits, that is `wsi` itself. */
export function limitRate(wsi: Wsi, { rateLimit, rateGroup }: RateOptions): Wsi {
  if (!rateLimit && !rateGroup) return wsi;
  const all = [
    ...rateLimit ? [createBuckets(wsi.context, rateLimit)] : [],
    ...rateGroup ? [groupBuckets(wsi.context, rateGroup)] : [],
  ];
  const [read, write] = [all.flatMap(({ read }) => read), all.flatMap(({ write }) => write)];
  return shape(wsi as Connection, { read, write });
}

function createBuckets({ scheduler }: Context, limit: RateLimit): Buckets {
  const { readRate, readBurst, writeRate, writeBurst } = limit;
  return {
    read: readRate ? [new TokenBucket(scheduler, readRate, readBurst)] : [],
    write: writeRate ? [new TokenBucket(scheduler, writeRate, writeBurst)] : [],
  };
}

function groupBuckets(context: Context, group: RateGroup): Buckets {
  const known = groups.get(group) ?? { context, buckets: createBuckets(context, group.limit) };
  groups.set(group, known);
  if (known.context === context) return known.buckets;
  throw new UsageError("invalid_option", '"rateGroup" is in use on another context.');
}

function checkLimit(caller: string, limit: RateLimit): undefined {
  checkOptions(caller, limit, LIMIT_RULES);
  for (const way of ["read", "write"] as const) {
    if (limit[`${way}Burst`] && !limit[`${way}Rate`]) {
      throw new UsageError("invalid_option", `${caller}: "${way}Burst" needs "${way}Rate".`);
    }
  }
}
