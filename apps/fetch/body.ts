import { FlagError } from "../cli.ts";

/** The body that `-d` flags give, which each URL opens for itself. */
export interface Body {
  readonly size: number;
  open(): Promise<BodyInit>;
}

/** Text is joined with `&`. A file is streamed, and a pipe is read whole, as it has no size. */
export async function bodyOf(data: readonly string[]): Promise<Body> {
  if (!data.some((it) => it.startsWith("@"))) return inMemory(new Blob([data.join("&")]));
  if (data.length > 1) throw new FlagError("-d @FILE must be the only -d.");
  const path = data[0].slice(1);
  if (path === "-") return inMemory(await new Response(Deno.stdin.readable).blob());
  const { size, isFile } = await Deno.stat(path);
  if (!isFile || size < 1024 * 1024) return inMemory(new Blob([await Deno.readFile(path)]));
  return { size, open: async () => (await Deno.open(path)).readable };
}

function inMemory(blob: Blob): Body {
  return { size: blob.size, open: () => Promise.resolve(blob) };
}
