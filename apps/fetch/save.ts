import { randomUUID } from "node:crypto";
import { dirname, join } from "node:path";

type Chunks = AsyncIterable<Uint8Array>;

/** Writes all of `chunks`. */
export async function copy(chunks: Chunks, to: Pick<Deno.FsFile, "write">): Promise<void> {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length;) at += await to.write(chunk.subarray(at));
  }
}

/** Writes a file that gets its name only once it is complete. */
export async function save(chunks: Chunks, path: string): Promise<void> {
  const existing = await Deno.stat(path).catch(() => undefined);
  if (existing && !existing.isFile) {
    // A device or a pipe, such as /dev/null, must not be replaced.
    using device = await Deno.open(path, { write: true });
    return await copy(chunks, device);
  }
  const target = existing ? await Deno.realPath(path) : path;
  const temporary = join(dirname(target), `.${randomUUID()}.part`);
  const mode = existing?.mode ?? undefined;
  const file = await Deno.open(temporary, { write: true, createNew: true, mode }).catch((error) => {
    throw new Error(`Cannot write ${path}: ${error.message.replace(/: open .*/, "")}`);
  });
  try {
    await copy(chunks, file).then(() => file.syncData()).finally(() => file.close());
    await Deno.rename(temporary, target);
  } catch (error) {
    await Deno.remove(temporary);
    throw error;
  }
}
