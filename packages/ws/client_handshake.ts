// The client's side of the opening handshake (RFC 6455 §4.1, RFC 8441 §5).

import { Buffer } from "node:buffer";
import { UsageError, type Wsi } from "@netrole/core";
import { ByteBuffer, decodeUtf8, EMPTY } from "@netrole/core/internal";
import type { Field } from "@netrole/http";
import { type ClientResponse, type ClientSession, fieldValue } from "@netrole/http/internal";
import { acceptKey } from "./accept_key.ts";
import { Deflate } from "./deflate.ts";
import { type CompressionSettings, makeOffer, readAnswer } from "./deflate_offer.ts";
import { HandshakeError } from "./errors.ts";

/** How much of a refusal's body is kept. */
const MAX_REFUSAL = 64 * 1024;

/** What a client asks for. */
export interface Proposal {
  readonly url: URL;
  readonly fields: readonly Field[];
  readonly protocols: readonly string[];
  readonly compression: CompressionSettings | undefined;
}

/** What the server agreed to. */
export interface Terms {
  readonly protocol: string;
  readonly deflate: Deflate | undefined;
  readonly headers: Headers;
}

/** Makes the handshake on `session`. `agreed` is called before any frame is read. */
export async function shakeHands(
  session: ClientSession,
  proposal: Proposal,
  signal: AbortSignal,
  agreed: (terms: Terms, wsi: Wsi) => void,
): Promise<void> {
  const { url } = proposal;
  const nonce = crypto.getRandomValues(new Uint8Array(16));
  const key = session.version === "2" ? undefined : Buffer.from(nonce).toString("base64");
  const response = await session.send({
    method: "GET",
    authority: url.host,
    target: url.pathname + url.search,
    fields: requestFields(proposal, key),
    body: EMPTY,
    signal,
    upgrade: {
      protocol: "websocket",
      switched: (answer, wsi) => agreed(readTerms(answer, proposal, key), wsi),
    },
  });
  if (!response.switched) throw await refusal(response);
}

function requestFields({ url, fields, protocols, compression }: Proposal, key?: string): Field[] {
  const reserved = fields.find(([name]) => /^(?:upgrade|connection|sec-websocket-.*)$/i.test(name));
  if (reserved) {
    const message = `The handshake sets ${reserved[0]} itself. See "protocols" and "compression".`;
    throw new UsageError("invalid_option", message);
  }
  const all: Field[] = [...fields, ["Sec-WebSocket-Version", "13"]];
  if (key) all.push(["Sec-WebSocket-Key", key]);
  if (protocols.length > 0) all.push(["Sec-WebSocket-Protocol", protocols.join(", ")]);
  if (compression) all.push(["Sec-WebSocket-Extensions", makeOffer(compression)]);
  if ((url.username || url.password) && !fieldValue(fields, "authorization")) {
    const credentials = `${url.username}:${url.password}`
      .replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    all.push(["Authorization", `Basic ${btoa(credentials)}`]);
  }
  return all;
}

function readTerms(answer: ClientResponse, proposal: Proposal, key: string | undefined): Terms {
  const headers = new Headers(answer.fields as [string, string][]);
  const invalid = (message: string): HandshakeError =>
    new HandshakeError("bad_handshake", message, { status: answer.status, headers, body: "" });
  if (key && headers.get("sec-websocket-accept") !== acceptKey(key)) {
    throw invalid("The server's Sec-WebSocket-Accept does not answer this handshake.");
  }
  const protocol = headers.get("sec-websocket-protocol") ?? "";
  if (protocol && !proposal.protocols.includes(protocol)) {
    throw invalid(
      `The server picked ${JSON.stringify(protocol)}, a subprotocol that was not offered.`,
    );
  }
  const extensions = headers.get("sec-websocket-extensions");
  if (!extensions) return { protocol, deflate: undefined, headers };
  const { compression } = proposal;
  const agreement = compression && readAnswer(extensions, compression);
  if (agreement) return { protocol, deflate: new Deflate(agreement, compression), headers };
  throw invalid(
    `The server picked ${JSON.stringify(extensions)}, an extension that was not offered.`,
  );
}

async function refusal({ status, statusText, fields, body }: ClientResponse): Promise<Error> {
  const start = new ByteBuffer();
  try {
    for (let chunk; start.length < MAX_REFUSAL && (chunk = await body?.next());) {
      start.append(chunk);
    }
  } catch {
    // The status is what matters, and is reported with as much of the body as came.
  }
  body?.cancel();
  const text = decodeUtf8(start.view(), 0, Math.min(start.length, MAX_REFUSAL));
  const headers = new Headers(fields as [string, string][]);
  const [line] = text.trim().split(/[\r\n]/, 1);
  const said = line && line.length <= 200 && !line.startsWith("<")
    ? ` ${JSON.stringify(line)}`
    : "";
  const message = `The server refused the WebSocket with ${
    `${status} ${statusText}`.trim()
  }.${said}`;
  return new HandshakeError("handshake_refused", message, { status, headers, body: text });
}
