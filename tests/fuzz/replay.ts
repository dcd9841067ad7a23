import { Buffer } from "node:buffer";
import { deflateRawSync, inflateRawSync } from "node:zlib";

/** The input that `--replay` was given. It is deflated, so that a long one fits in a command. */
export const readReplay = (text) => inflateRawSync(Buffer.from(text, "base64"));

/** Shows a failing input, and the command that runs it again. */
export function describeInput(name, seed, input) {
  const start = Buffer.from(input.subarray(0, 300)).toString("latin1");
  const shown = start.replace(
    /[^ -[\]-~]/g,
    (it) => `\\x${Buffer.from(it, "latin1").toString("hex")}`,
  );
  return `${name} FAILED with seed ${seed}, on ${input.length} bytes: ${shown}\n` +
    `  deno task fuzz ${name} --replay=${deflateRawSync(input).toString("base64")}`;
}
