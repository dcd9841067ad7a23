/** Small secret files that a crash leaves whole or absent. */

import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { dirname } from "node:path";
import process from "node:process";

/**
 * Flushes `text` to a draft beside `path` that only its owner can read, and has `place` link or
 * rename that to `path`. No draft is left behind. Follow it with {@linkcode flushName}.
 */
export function writeWhole(
  path: string,
  text: string,
  place: (draft: string, path: string) => void,
): void {
  const draft = `${path}.${randomUUID()}.tmp`;
  fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    flush(fs.openSync(draft, "wx", 0o600), text);
    place(draft, path);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

/** Has a new file's name reach the disk too. Windows cannot open a folder for that. */
export function flushName(path: string): void {
  if (process.platform !== "win32") flush(fs.openSync(dirname(path), "r"));
}

function flush(descriptor: number, text?: string): void {
  try {
    if (text !== undefined) fs.writeFileSync(descriptor, text);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
