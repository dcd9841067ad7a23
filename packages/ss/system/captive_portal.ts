import { checkOptions, is, type Rules } from "@netrole/core/internal";
import { StreamError } from "../errors.ts";
import type { Streams } from "../streams.ts";

/** The stream type that is tried. */
const DETECT_STREAM = "captive_portal_detect";

/** What lies between here and the internet, in the words of libwebsockets' system messages. */
export type Connectivity = "OK" | "Captive" | "No internet";

/** Options for {@linkcode detectCaptivePortal}. */
export interface DetectOptions {
  /** Milliseconds to wait for an answer. @default 3000 */
  timeout?: number;
  /** Gives up when it aborts. */
  signal?: AbortSignal;
}

/** Rules for {@linkcode DetectOptions}. */
export const DETECT_RULES: Rules<DetectOptions> = { timeout: is.duration, signal: is.object };

/** Failures of the policy or the program, which say nothing of the network. */
const MISTAKES = ["unknown_stream_type", "no_binding", "missing_blob", "destroyed"];

/** Runs the policy's `captive_portal_detect` transaction once, and says what came of it. */
export async function detectCaptivePortal(
  streams: Pick<Streams, "request">,
  options: DetectOptions = {},
): Promise<Connectivity> {
  checkOptions("detectCaptivePortal", options, DETECT_RULES);
  const { timeout = 3000, signal } = options;
  try {
    await streams.request(DETECT_STREAM, { timeout, signal });
    return "OK";
  } catch (error) {
    if (!(error instanceof StreamError) || MISTAKES.includes(error.code)) throw error;
    // A portal redirects, or serves its page in place of the answer, or says 511 (RFC 6585 §6).
    const { status = 0 } = error;
    return (status >= 200 && status < 400) || status === 511 ? "Captive" : "No internet";
  }
}
