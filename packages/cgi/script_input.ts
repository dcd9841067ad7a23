import { createLimits, type Role, type Wsi } from "@netrole/core";
import { ByteBuffer } from "@netrole/core/internal";
import { Refusal } from "./refusal.ts";

/** A request's body: as it comes, whole, or absent. */
export type Input = ReadableStream<Uint8Array> | Uint8Array | null;

// The run's own timeout bounds a script that does not read, and waiting for `ready` bounds memory.
const LIMITS = createLimits({ sendTimeout: Infinity, maxBuffered: Infinity });

/** Writes `input` to a script, as fast as that reads. It rejects if the body is cut short. */
export async function feed(stdin: Wsi, input: Input): Promise<void> {
  const reader = input instanceof ReadableStream ? input.getReader() : undefined;
  const role: Role = {
    name: "cgi stdin",
    data: () => 0,
    drain(): void {},
    // A script need not read its input (RFC 3875 §4.2). A body that has failed rejects this.
    closed: () => void reader?.cancel().catch(() => {}),
  };
  stdin.limits = LIMITS;
  stdin.become(role, undefined);
  if (input instanceof Uint8Array) stdin.write(input);
  while (reader && stdin.state === "established") {
    const { done, value } = await reader.read();
    if (done) break;
    if (stdin.write(value) === "congested") await stdin.ready;
  }
  stdin.close();
}

/** A whole body in memory. */
export async function gather(body: ReadableStream<Uint8Array>, limit: number): Promise<Uint8Array> {
  const buffer = new ByteBuffer();
  for await (const chunk of body) {
    if (buffer.length + chunk.length > limit) {
      throw new Refusal(413, `A body with no Content-Length may have at most ${limit} bytes.`);
    }
    buffer.append(chunk, limit);
  }
  return buffer.view();
}
