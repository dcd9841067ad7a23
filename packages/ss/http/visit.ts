import { VERSION } from "@netrole/core";
import type { Field } from "@netrole/http";
import { fieldValue, isFieldValue } from "@netrole/http/internal";
import type { BlobName } from "../blobs.ts";
import type { Ending, LinkHost, Metadata } from "../client/binding.ts";
import { expandPath } from "../client/metadata.ts";
import { type Route, routeOf, strayRoute } from "../client/route.ts";
import { StreamError } from "../errors.ts";
import type { AuthScheme } from "../policy/model.ts";
import { Cookies } from "./cookies.ts";
import { fromField, toField } from "./field_text.ts";
import { amzDate, sha256, sign } from "./sigv4.ts";
import { Tokens, tokenScheme } from "./tokens.ts";

const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_REDIRECTS = 20;
/** The longest `Retry-After` that is obeyed, in milliseconds. A longer one counts as this. */
const MAX_RETRY_AFTER = 24 * 3600 * 1000;
/** The only metadata that follows a redirect to another server: any other may be a secret. */
const HARMLESS = /^(?:accept(?:-.*)?|content-(?:type|length|encoding)|(?:if-)?range|user-agent)$/;
const USER_AGENT: Field = ["user-agent", `netrole/${VERSION}`];

const DEVICE_HEADERS = [
  ["http_dsn_header", "device_serial"],
  ["http_fwv_header", "device_fw_version"],
  ["http_devtype_header", "device_type"],
] as const;

/** The URL that each route and path last made, as parsing one costs more than a small request. */
const urls = new WeakMap<Route, { path: string; url: URL }>();

/** What HTTP and the WebSocket handshake share: a request's way through redirects and logins. */
export class Visit {
  route: Route;
  url: URL;
  readonly #host: LinkHost;
  readonly #metadata: Metadata;
  readonly #scheme: AuthScheme | undefined;
  #redirects = 0;
  #strayed = false;
  #token: string | undefined;
  #refused: string | undefined;

  constructor(host: LinkHost, metadata: Metadata) {
    const { runtime, type } = this.#host = host;
    this.#metadata = metadata;
    this.#scheme = tokenScheme(runtime.policy, type);
    const route = this.route = routeOf(runtime, type, metadata);
    const template = type.http_url ?? "/";
    const path = template.includes("${")
      ? expandPath(template, metadata)
      : template.startsWith("/")
      ? template
      : `/${template}`;
    const last = urls.get(route);
    if (last?.path === path) this.url = last.url;
    else {
      const port = route.settings.path === undefined ? `:${route.port}` : "";
      this.url = new URL(`${route.secure ? "https" : "http"}://${route.host}${port}${path}`);
      urls.set(route, { path, url: this.url });
    }
  }

  /** Makes sure of the token, so that a stream which cannot have one never reports `CONNECTED`. */
  async authorize(): Promise<void> {
    const { runtime, type } = this.#host;
    if (!this.#scheme || this.#strayed) return;
    this.#token = await runtime.shared(Tokens).get(type, this.#scheme, this.#refused);
  }

  /** The request's headers. `own` gives way to metadata. `body` is missing if it is streamed. */
  fields(
    method: string,
    own: readonly Field[],
    body: Uint8Array | undefined,
  ): Field[] | Promise<Field[]> {
    const { type } = this.#host;
    const finish = (cookies?: string): Field[] => this.#assemble(method, own, body, cookies);
    if (!this.#scheme && !type.http_cookies) return finish();
    return this.authorize()
      .then(() => type.http_cookies ? this.#host.runtime.shared(Cookies).for(this.url) : undefined)
      .then(finish);
  }

  /** Keeps a response's cookies, if the type does. */
  keepCookies(fields: readonly Field[]): Promise<void> | undefined {
    const { runtime, type } = this.#host;
    return type.http_cookies ? runtime.shared(Cookies).keep(this.url, fields) : undefined;
  }

  /** Whether a response calls for the request to be made again, once, with a new token. */
  renews(status: number): boolean {
    const { runtime, type } = this.#host;
    if (status !== 401 || !this.#scheme || this.#strayed || this.#refused) return false;
    this.#refused = this.#token;
    return runtime.shared(Tokens).renewable(type, this.#scheme);
  }

  /** Moves to where a response redirects, if the type follows it. It throws if it must not. */
  follows(status: number, fields: readonly Field[]): boolean {
    const { runtime, type } = this.#host;
    if (!type.allow_redirects || type.http_fail_redirect || !REDIRECTS.includes(status)) {
      return false;
    }
    const location = fieldValue(fields, "location");
    if (location === undefined) return false;
    const refuse = (why: string): never => {
      throw new StreamError("refused", `${this.url.origin} redirects ${why}.`, { status });
    };
    const url = URL.parse(fromField(location).replace(/^ws(s?):/i, "http$1:"), this.url.href);
    if (url?.protocol !== "http:" && url?.protocol !== "https:") return refuse("to no web address");
    if (this.route.secure && url.protocol === "http:") refuse("from TLS to a plain connection");
    if (++this.#redirects > MAX_REDIRECTS) refuse(`again, after ${MAX_REDIRECTS} redirects`);
    url.username = url.password = url.hash = "";
    if (url.origin !== this.url.origin) {
      // A server that only moves to TLS on its own name is still the one that the policy meant.
      const upgraded = url.hostname === this.url.hostname && !url.port && !this.url.port;
      this.#strayed ||= !upgraded || this.route.settings.path !== undefined;
      this.route = strayRoute(runtime, type, url);
    }
    this.url = url;
    return true;
  }

  /** How a link ends if the server is only busy for now. */
  busy(status: number, fields: readonly Field[]): Ending | undefined {
    const { type, runtime: { context } } = this.#host;
    if (status !== 503 && status !== 429) return undefined;
    if (status === type.http_expect || status in type.http_resp_map) return undefined;
    const given = fieldValue(fields, "retry-after") ?? "";
    // A date is taken against the server's own clock, which may differ from ours.
    const now = Date.parse(fieldValue(fields, "date") ?? "") || context.date();
    const asked = /^\d+$/.test(given) ? Number(given) * 1000 : Date.parse(given) - now;
    const error = new StreamError("refused", `${this.url.origin} is busy: ${status}.`, { status });
    return { error, status, again: true, after: Math.min(asked || 0, MAX_RETRY_AFTER) };
  }

  #assemble(
    method: string,
    own: readonly Field[],
    body: Uint8Array | undefined,
    cookies: string | undefined,
  ): Field[] {
    const { runtime, type } = this.#host;
    const fields: Field[] = [];
    for (const [name, value] of this.#metadata) {
      const header = type.metadata[name] ?? (name.endsWith(":") ? name.slice(0, -1) : "");
      if (!header || (this.#strayed && !HARMLESS.test(header))) continue;
      // After a redirect has turned a POST into a GET, they would describe a body that is gone.
      if (body?.length === 0 && header === "content-length") continue;
      fields.push([header, toField(value.trim())]);
    }
    for (const field of own) if (fieldValue(fields, field[0]) === undefined) fields.push(field);
    if (!this.#strayed) {
      for (const [key, blob] of DEVICE_HEADERS) {
        const header = type[key];
        if (!header) continue;
        if (runtime.blobs.text(blob) !== undefined) fields.push([header, this.#blob(blob)]);
        else runtime.warn(`"${key}" of "${type.name}" is ignored: the blob "${blob}" is empty.`);
      }
      if (this.#scheme) {
        const value = toField(`${type.http_auth_preamble ?? ""}${this.#token}`);
        fields.push([type.http_auth_header ?? "authorization", checked("auth", value)]);
      } else if (type.authScheme) this.#sign(method, fields, body);
    }
    if (cookies) fields.push(["cookie", cookies]);
    if (fieldValue(fields, "user-agent") === undefined) {
      fields.push(USER_AGENT);
    }
    return fields;
  }

  #sign(method: string, fields: Field[], body: Uint8Array | undefined): void {
    const { type, runtime: { blobs, context } } = this.#host;
    const slot = type.authScheme!.blob;
    const [region, service] = [type.aws_region!, type.aws_service!].map((name) => {
      const value = this.#metadata.get(name) ?? "";
      if (/^[\w-]+$/.test(value)) return value;
      const message = `SigV4 needs the metadata "${name}", as letters, digits and hyphens.`;
      throw new StreamError("invalid_metadata", message);
    });
    const ensure = (name: string, make: () => string): string => {
      const value = fieldValue(fields, name);
      return value ?? fields[fields.push([name, make()]) - 1][1];
    };
    const hash = (): string => body ? sha256(body) : "UNSIGNED-PAYLOAD";
    const named = service === "s3" || !body || fieldValue(fields, "x-amz-content-sha256");
    const payloadHash = named ? ensure("x-amz-content-sha256", hash) : hash();
    ensure("x-amz-date", () => amzDate(context.date()));
    if (blobs.text("aws_session_token", slot)) {
      ensure("x-amz-security-token", () => this.#blob("aws_session_token", slot));
    }
    const { host, pathname, search } = this.url;
    const signed = fields.filter(([name]) => name !== "content-length" && name !== "user-agent");
    if (fieldValue(signed, "host") === undefined) signed.push(["host", host]);
    const keyId = this.#blob("aws_key_id", slot);
    const secret = this.#blob("aws_secret_key", slot);
    const request = { method, target: pathname + search, fields: signed, payloadHash };
    fields.push(["authorization", sign(request, { keyId, secret, region, service })]);
  }

  #blob(name: BlobName, slot: number = 0): string {
    const { runtime, type } = this.#host;
    const text = runtime.blobs.text(name, slot);
    if (text !== undefined) return checked(name, toField(text));
    const message = `"${type.name}" needs the blob "${name}"${slot ? ` in slot ${slot}` : ""}.`;
    throw new StreamError("missing_blob", message);
  }
}

/** Gives a stream the metadata that a response's headers, or a part's, hold. */
export function receiveFields(host: LinkHost, fields: readonly Field[]): void {
  const { metadata, direct_proto_str } = host.type;
  for (const name in metadata) {
    const value = metadata[name] ? fieldValue(fields, metadata[name]) : undefined;
    if (value !== undefined) host.received(name, fromField(value));
  }
  if (!direct_proto_str) return;
  const all = new Map<string, string>();
  for (const [given, value] of fields) {
    const name = `${given.toLowerCase()}:`;
    all.set(name, all.has(name) ? `${all.get(name)}, ${value}` : value);
  }
  for (const [name, value] of all) host.received(name, fromField(value));
}

function checked(blob: BlobName, value: string): string {
  if (isFieldValue(value)) return value;
  const advice = blob === "auth" ? ' "auth_hexify" sends one that is binary.' : "";
  throw new StreamError("missing_blob", `The blob "${blob}" is not one line of text.${advice}`);
}
