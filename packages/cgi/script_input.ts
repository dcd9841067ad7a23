import { createLimits, type Role, type Wsi } from "@netrole/core";
import type { CgiInfo } from "./options.ts";

/** A request's body, if it has one. */
export type Input = ReadableStream<Uint8Array> | null;

// The run's own timeout bounds a script that does not read, and waiting for `ready` bounds memory.
const LIMITS = createLimits({ sendTimeout: Infinity, maxBuffered: Infinity });

/** The body of a request. A `Request` cannot hold that of a GET, so there the server is asked. */
export function inputOf({ body, headers }: Request, info: CgiInfo): Input {
  const announced = headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0;
  if (body || !announced || !info.read) return body;
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  // These reject once the script has stopped reading, which it may.
  const ignore = (): void => {};
  info.read((chunk) => writer.write(chunk).catch(ignore))
    .then(() => writer.close(), (error) => writer.abort(error)).catch(ignore);
  return readable;
}

/** Writes `input` to a script, as fast as that reads. It rejects if the body is cut short. */
export async function feed(stdin: Wsi, input: Input): Promise<void> {
  const reader = input?.getReader();
  const role: Role = {
    name: "cgi stdin",
    data: () => 0,
    drain(): void {},
    // A script need not read its input (RFC 3875 §4.2). A body that has failed rejects this.
    closed: () => void reader?.cancel().catch(() => {}),
  };
  stdin.limits = LIMITS;
  stdin.become(role, undefined);
  while (reader && stdin.state === "established") {
    const { done, value } = await reader.read();
    if (done) break;
    if (stdin.write(value) === "congested") await stdin.ready;
  }
  stdin.close();
}
