// `${name}` substitution. A value is escaped for where it lands, or refused where there is no
// escape, so that it can only ever fill the place that the policy left for it.

import { isIP } from "node:net";
import { utf8Length } from "@netrole/core/internal";
import { isToken } from "@netrole/http/internal";
import { StreamError } from "../errors.ts";
import type { StreamType } from "../policy/model.ts";
import { suggest } from "../policy/problems.ts";
import type { Metadata } from "./binding.ts";

export const NO_METADATA: Metadata = new Map();

/** The most bytes in a value. One fits a packet of the proxy's protocol, with any name. */
const MAX_VALUE = 60 * 1024;
/** The most headers that `direct_proto_str` may add. */
export const MAX_ITEMS = 512;

const PLACEHOLDER = /\$\{([^{}]*)\}/g;
const WHOLE_FIELD = /^\$\{([^}]*)\}$/;
const LABELS = /^[\w-]{1,63}(?:\.[\w-]{1,63}){0,126}$/;
/** What ends an endpoint after its last placeholder: two labels, or a name that no one can buy. */
const FIXED_DOMAIN = /\.(?:[\w-]+\.[\w-]+|local|localhost|internal|lan|test)\.?$/i;
/** The connection decides these, and a value for one could smuggle a second request in. */
const FRAMING = /^(?:connection|host|transfer-encoding|upgrade):$/i;

function refuse(name: string, why: string): never {
  // The value is left out, as it may be a secret.
  throw new StreamError("invalid_metadata", `The metadata "${name}" ${why}.`);
}

/** Refuses a name that the type lacks, and a value that could never go where the type puts it. */
export function checkMetadata(type: StreamType, name: string, value: string): void {
  const header = name in type.metadata ? type.metadata[name] : directHeader(type, name);
  if (utf8Length(value) > MAX_VALUE) refuse(name, `is over ${MAX_VALUE} bytes`);
  // deno-lint-ignore no-control-regex
  if (header && /[\0-\x08\n-\x1f\x7f]/.test(value)) {
    refuse(name, `goes in the header ${header}, which cannot hold a line break or a control code`);
  }
  const placeholder = `\${${name}}`;
  if (type.endpoint.includes(placeholder)) {
    hostValue(type.endpoint, shapeOf(type.endpoint), name, value);
  }
  if (type.http_url === placeholder) expandPath(placeholder, new Map([[name, value]]));
  const { mqtt_topic, mqtt_subscribe, mqtt_will_topic, mqtt_birth_topic } = type;
  for (const topic of [mqtt_topic, mqtt_subscribe, mqtt_will_topic, mqtt_birth_topic]) {
    if (topic?.includes(placeholder)) topicValue(topic, name, value);
  }
}

function directHeader(type: StreamType, name: string): string {
  if (type.direct_proto_str && name.endsWith(":") && isToken(name.slice(0, -1))) {
    return FRAMING.test(name) ? refuse(name, "is a header that the connection sets") : name;
  }
  const advice = type.direct_proto_str
    ? 'A header is named with its colon, as in "accept:".'
    : suggest(name, Object.keys(type.metadata));
  throw new StreamError("unknown_metadata", `"${type.name}" has no metadata "${name}". ${advice}`);
}

/** An `endpoint`, filled in. */
export function expandEndpoint(template: string, metadata: Metadata): string {
  const shape = shapeOf(template);
  return template.replace(PLACEHOLDER, (_, name) => {
    const value = metadata.get(name) ?? refuse(name, "is part of the endpoint, and is not set");
    return hostValue(template, shape, name, value);
  });
}

/** What an endpoint's template says about the values that may go in it. */
type Shape = Record<"whole" | "fixedDomain" | "ipv4" | "dotted", boolean>;

function shapeOf(template: string): Shape {
  const rest = template.replace(PLACEHOLDER, "0");
  return {
    whole: WHOLE_FIELD.test(template),
    fixedDomain: FIXED_DOMAIN.test(template.slice(template.lastIndexOf("}"))),
    ipv4: isIP(rest) === 4,
    dotted: rest.includes("."),
  };
}

function hostValue(template: string, shape: Shape, name: string, value: string): string {
  const only = (pattern: RegExp, what: string): string =>
    pattern.test(value) ? value : refuse(name, `goes in the endpoint, so it must be ${what}`);
  if (shape.whole) {
    return isIP(value) ? value : only(LABELS, "a host name or an IP address");
  }
  if (template.startsWith("+")) return only(/^[\w-][\w.-]*$/, "a plain file name");
  if (shape.fixedDomain) {
    return only(LABELS, "letters, digits, hyphens and dots");
  }
  if (shape.ipv4) return only(/^(?:0|[1-9]\d{0,2})$/, "a number");
  if (!shape.dotted) return only(/^[\w-]{1,63}$/, "letters, digits and hyphens");
  const why = `could move the connection to another domain. End "${template}" with a fixed one, ` +
    "or make the placeholder the whole endpoint";
  return refuse(name, why);
}

/** An `http_url`, filled in, as a target that starts with a slash. */
export function expandPath(template: string, metadata: Metadata): string {
  const whole = WHOLE_FIELD.exec(template)?.[1];
  if (whole !== undefined) {
    const segments = (metadata.get(whole) ?? "").replace(/^\//, "").split("/");
    if (segments.includes("..")) refuse(whole, 'is a path, and cannot hold ".."');
    return `/${segments.map(percentEncode).join("/")}`;
  }
  const fill = (part: string): string =>
    part.replace(PLACEHOLDER, (_, name) => percentEncode(metadata.get(name) ?? ""));
  const [, path, query] = /^\/?([^?]*)(.*)$/s.exec(template)!;
  const segments = path.split("/").map((segment) => {
    const filled = fill(segment);
    // An escaped dot is a dot to a server too (RFC 3986 §6.2.2.2), so this has no escape.
    if (filled === segment || !/^(?:\.|%2e){1,2}$/i.test(filled)) return filled;
    return refuse(/\$\{([^}]*)/.exec(segment)![1], `would make a path segment of "${filled}"`);
  });
  return `/${segments.join("/")}${fill(query)}`;
}

/** Escapes all but RFC 3986's unreserved characters. */
function percentEncode(text: string): string {
  return encodeURIComponent(text.toWellFormed())
    .replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** An MQTT topic or filter, filled in. */
export function expandTopic(template: string, metadata: Metadata): string {
  return template.replace(PLACEHOLDER, (_, name) => {
    const value = metadata.get(name) ?? refuse(name, "is part of a topic, and is not set");
    return topicValue(template, name, value);
  });
}

function topicValue(template: string, name: string, value: string): string {
  if (/[+#\0]/.test(value)) refuse(name, 'goes in a topic, so it cannot hold "+", "#" or NUL');
  if (WHOLE_FIELD.test(template)) return value;
  if (value.includes("/")) refuse(name, 'goes in one level of a topic, so it cannot hold "/"');
  if (value.startsWith("$") && template.startsWith(`\${${name}}`)) {
    refuse(name, 'starts a topic, and one that starts with "$" is the broker\'s own');
  }
  return value;
}

/** A message's text, filled in. */
export function expandText(template: string, metadata: Metadata): string {
  return template.replace(PLACEHOLDER, (_, name) => metadata.get(name) ?? "");
}
