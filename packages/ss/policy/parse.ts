import { UsageError } from "@netrole/core";
import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { type JsonNode, JsonSyntaxError, parseLenientJson } from "@netrole/core/internal/json";
import { POLICY } from "./keys.ts";
import { Linker, type Written } from "./link.ts";
import type { Policy, PolicyDocument, StreamTypes } from "./model.ts";
import { PolicyError } from "./problems.ts";
import { dictionary, Reader } from "./reader.ts";

/** The most that a policy or an overlay may hold, in bytes. */
export const MAX_POLICY_SIZE: number = 16 * 1024 * 1024;

/** A policy as JSON text, as the bytes of a file, or as data of the same shape. */
export type PolicySource = string | Uint8Array | PolicyDocument;

/** Options of {@linkcode parsePolicy} and {@linkcode overlayPolicy}. */
export interface ParsePolicyOptions {
  /** What errors and warnings call the source. @default "policy" or "overlay" */
  name?: string;
}

const RULES: Rules<ParsePolicyOptions> = { name: is.string };

/**
 * Reads and checks a policy. It throws a {@linkcode PolicyError} for the first fault.
 *
 * ```ts
 * import { parsePolicy } from "@netrole/ss/policy";
 *
 * const policy = parsePolicy({ s: [{ home: { endpoint: "example.com", tls: true } }] });
 * console.log(policy.streams.home.port); // 443
 * ```
 */
export function parsePolicy<Streams extends StreamTypes = StreamTypes>(
  source: PolicySource,
  options: ParsePolicyOptions = {},
): Policy<Streams> {
  checkOptions("parsePolicy", options, RULES);
  return build(source, options.name ?? "policy") as Policy<Streams>;
}

/**
 * A new policy, with `overlay` applied over `policy`. In a stream type or a retry scheme that is
 * already there, only the keys that the overlay gives change. Anything else is added or replaced.
 */
export function overlayPolicy<Streams extends StreamTypes>(
  policy: Policy<Streams>,
  overlay: PolicySource,
  options: ParsePolicyOptions = {},
): Policy<Streams> {
  checkOptions("overlayPolicy", options, RULES);
  return build(overlay, options.name ?? "overlay", policy) as Policy<Streams>;
}

function build(source: PolicySource, name: string, base?: Policy): Policy {
  const reader = new Reader(name);
  const own = reader.read(POLICY, parse(source, name), "") as Partial<Written>;
  // A reply such as {"error": "busy"} must not pass for a policy with nothing in it.
  if (!base && !own.s) reader.fail("", 'There is no "s", the list of stream types.');
  const written = merge((base?.document ?? {}) as Partial<Written>, own);
  const { streams, auth } = new Linker(written, reader);
  return {
    release: written.release,
    product: written.product,
    streams,
    auth,
    warnings: [...base?.warnings ?? [], ...reader.warnings.sort((a, b) => a.line - b.line)],
    document: { ...written },
  };
}

function parse(source: PolicySource, name: string): JsonNode {
  if (typeof source !== "string" && (typeof source !== "object" || source === null)) {
    throw new UsageError("invalid_argument", "A policy is JSON text, bytes or an object.");
  }
  const json = typeof source === "string" || source instanceof Uint8Array
    ? source
    : JSON.stringify(source, null, 2);
  const place = { source: name, line: 1, path: "" };
  if (json.length > MAX_POLICY_SIZE) {
    throw new PolicyError(place, `This is larger than ${MAX_POLICY_SIZE} bytes.`);
  }
  try {
    const root = parseLenientJson(json);
    if (root) return root;
  } catch (error) {
    if (!(error instanceof JsonSyntaxError)) throw error;
    throw new PolicyError({ ...place, line: error.line }, error.message, { cause: error });
  }
  throw new PolicyError(place, "This is empty.");
}

function merge(base: Partial<Written>, over: Partial<Written>): Written {
  return {
    ...base,
    ...over,
    retry: mergeNamed(base.retry, over.retry),
    certs: dictionary(base.certs, over.certs),
    trust_stores: mergeListed(base.trust_stores, over.trust_stores),
    auth: mergeListed(base.auth, over.auth),
    s: mergeNamed(base.s, over.s),
  };
}

/** Joins dictionaries at every depth. Arrays and single values are replaced. */
function mergeNamed<Value>(
  base: Record<string, Value> | undefined,
  over: Record<string, Value> | undefined,
): Record<string, Value> {
  const merged = dictionary<unknown>(base);
  for (const [name, value] of Object.entries(over ?? {})) {
    merged[name] = typeof value === "object" && !Array.isArray(value)
      ? mergeNamed(merged[name] as Record<string, unknown>, value as Record<string, unknown>)
      : value;
  }
  return merged as Record<string, Value>;
}

/** The overlay's items come first, so that each has the index that it has in its file. */
function mergeListed<Item extends { name: string }>(base: Item[] = [], over: Item[] = []): Item[] {
  const replaced = new Set(over.map(({ name }) => name));
  return [...over, ...base.filter(({ name }) => !replaced.has(name))];
}
