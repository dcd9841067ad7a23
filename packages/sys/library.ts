/** Why system libraries cannot be called here, or nothing if they can. It never prompts. */
export function ffiObstacle(): string | undefined {
  if (typeof Deno === "undefined") return "it needs Deno";
  const { os, arch } = Deno.build;
  if (os !== "linux" || (arch !== "x86_64" && arch !== "aarch64")) {
    return `it needs Linux on x64 or arm64, and this is ${os} on ${arch}`;
  }
  const granted = Deno.permissions.querySync({ name: "ffi" }).state === "granted";
  return granted ? undefined : "it needs --allow-ffi";
}

/** The functions that `Deno.dlopen` makes of `Symbols`. */
export type Library<Symbols extends Deno.ForeignLibraryInterface> = Deno.DynamicLibrary<
  Symbols
>["symbols"];

/** A getter that opens a library on first use, so that importing a module needs no permission. */
export function lazyLibrary<const Symbols extends Deno.ForeignLibraryInterface>(
  name: string,
  symbols: Symbols,
): () => Library<Symbols> {
  let library: Library<Symbols> | undefined;
  return () => library ??= Deno.dlopen(name, symbols).symbols;
}

/** Whether this is arm64, where a few numbers and layouts are not those of x64. */
export const ARM: boolean = typeof Deno !== "undefined" && Deno.build.arch === "aarch64";

/** The C library of every system that Deno is built for. */
export const LIBC = "libc.so.6";

/** `text` as a NUL-terminated string. */
export function cString(text: string): Uint8Array<ArrayBuffer> {
  if (text.includes("\0")) throw new TypeError(`${JSON.stringify(text)} contains a NUL.`);
  return new TextEncoder().encode(`${text}\0`);
}
