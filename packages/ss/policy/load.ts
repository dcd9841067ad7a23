import { createReadStream } from "node:fs";
import { fileURLToPath } from "node:url";
import { NetroleError } from "@netrole/core";
import { concatBytes, messageOf } from "@netrole/core/internal";
import type { Policy, StreamTypes } from "./model.ts";
import { MAX_POLICY_SIZE, overlayPolicy, parsePolicy } from "./parse.ts";

/** Reads a policy from a file, then applies the files `overlays` in order. */
export async function loadPolicy<Streams extends StreamTypes = StreamTypes>(
  file: string | URL,
  ...overlays: (string | URL)[]
): Promise<Policy<Streams>> {
  let policy = parsePolicy<Streams>(...await read(file));
  for (const overlay of overlays) policy = overlayPolicy(policy, ...await read(overlay));
  return policy;
}

async function read(file: string | URL): Promise<[Uint8Array, { name: string }]> {
  const name = file instanceof URL ? fileURLToPath(file) : file;
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of createReadStream(name)) {
      chunks.push(chunk);
      if ((size += chunk.length) > MAX_POLICY_SIZE) break;
    }
  } catch (cause) {
    const message = `The policy ${name} cannot be read: ${messageOf(cause)}`;
    throw new NetroleError("unreadable_policy", message, { cause });
  }
  return [concatBytes(chunks), { name }];
}
