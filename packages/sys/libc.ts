import { locateErrno } from "./errno.ts";
import { lazyLibrary, LIBC, type Library } from "./library.ts";

/** Opens functions of the C library on first use, with `errno` ready for them. */
export function lazyLibc<const Symbols extends Deno.ForeignLibraryInterface>(
  symbols: Symbols,
): () => Library<Symbols> {
  const open = lazyLibrary(LIBC, symbols);
  return () => {
    locateErrno();
    return open();
  };
}

// Sizes are declared as 32 bits: a 64-bit parameter takes a number off V8's fast path, at six times
// the cost, and a 64-bit result allocates a bigint. Neither ABI promises zeros in the upper half of
// the register, but Deno leaves them there, and a test holds it to that.
/** Calls on any descriptor, as `Deno.dlopen` takes them. */
export const DESCRIPTOR_CALLS = {
  close: { parameters: ["i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
} as const;

/** The calls that work on any descriptor. */
export const descriptorCalls: () => Library<typeof DESCRIPTOR_CALLS> = lazyLibc(DESCRIPTOR_CALLS);

/** These flags have the same values under their `O_`, `SOCK_`, `EFD_` and `EPOLL_` names. */
export const NONBLOCK = 0o4000;
/** Closes a descriptor on exec, so that children do not inherit it. */
export const CLOEXEC = 0o2000000;
