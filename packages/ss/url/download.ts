import { type FileHandle, open, realpath, rename, rm, stat } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { NetroleError, UsageError } from "@netrole/core";
import { checkOptions, is, messageOf, type Rules } from "@netrole/core/internal";
import { StreamError } from "../errors.ts";
import type { Stream } from "../stream.ts";
import { URL_RULES, type UrlSettings, urlStreams } from "./url_streams.ts";

/** Options for {@linkcode download}. */
export interface DownloadOptions extends UrlSettings {
  /** Gives up when it aborts. */
  signal?: AbortSignal;
  /** The most bytes to take. @default no limit, as they are streamed */
  maxResponseSize?: number;
  /** Hears of the bytes so far, and of the total if the server gave one. A retry starts from 0. */
  onProgress?(received: number, total: number | undefined): void;
}

const RULES: Rules<DownloadOptions> = {
  ...URL_RULES,
  signal: is.object,
  maxResponseSize: is.count,
  onProgress: is.function,
};

/**
 * Saves what an `http:`, `https:`, `h2:` or `h2s:` URL holds, and resolves with its size. The file
 * is replaced only by a download that is complete: after a failure it is as it was.
 */
export async function download(
  url: string | URL,
  file: string | URL,
  options: DownloadOptions = {},
): Promise<number> {
  checkOptions("download", options, RULES);
  const given = file instanceof URL ? fileURLToPath(file) : file;
  const { streams, type, close } = await urlStreams(url, options, {});
  // Through a link, it is the link's target that is replaced.
  const path = await realpath(given).catch(() => given);
  const part = `${path}.${crypto.randomUUID().slice(0, 8)}.part`;
  let handle: FileHandle | undefined;
  try {
    if (!type.protocol.startsWith("h")) {
      throw new UsageError("invalid_argument", "A download needs an http(s):// or h2(s):// URL.");
    }
    const old = await stat(path).catch(() => undefined);
    if (old && !old.isFile()) {
      throw new UsageError(
        "invalid_argument",
        `${given} is not a plain file, so it is left alone.`,
      );
    }
    handle = await open(part, "wx", old && old.mode & 0o777).catch((cause) => {
      const message = `${given} cannot be written: ${messageOf(cause)}`;
      throw new NetroleError("unwritable_file", message, { cause });
    });
    const size = await save(streams.create(type.name, { signal: options.signal }), handle, options);
    await handle.datasync();
    await handle.close();
    await rename(part, path);
    handle = undefined;
    return size;
  } finally {
    if (handle) await handle.close().finally(() => rm(part, { force: true }));
    await close();
  }
}

async function save(stream: Stream, handle: FileHandle, options: DownloadOptions): Promise<number> {
  const { maxResponseSize = Infinity, onProgress } = options;
  let size = 0;
  let whole = true;
  for await (const { bytes, start, end } of stream) {
    if (start) await handle.truncate(size = 0);
    whole = end;
    const total = Number(stream.getMetadata("content-length:")) || undefined;
    if (Math.max(size + bytes.length, total ?? 0) > maxResponseSize) {
      throw new StreamError(
        "too_large",
        `The download is over ${maxResponseSize} bytes, its "maxResponseSize".`,
      );
    }
    for (let at = 0; at < bytes.length;) {
      at += (await handle.write(bytes, at, bytes.length - at, size + at)).bytesWritten;
    }
    size += bytes.length;
    onProgress?.(size, total);
  }
  if (stream.state === "DESTROYING") {
    throw new StreamError("destroyed", "The context closed before the download was done.");
  }
  // A try was cut short, and the retry's body was empty.
  if (!whole) await handle.truncate(size = 0);
  return size;
}
