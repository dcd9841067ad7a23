import type { Awaitable, Call, Filesystem } from "./filesystem.ts";

/** Lends memory for a read of `size` bytes, until its caller next waits. */
export type Room = (size: number) => Uint8Array;

type Read<Handle> = NonNullable<Filesystem<Handle>["read"]>;
type ReadInto<Handle> = (
  handle: Handle,
  offset: number,
  size: number,
  room: Room,
) => Awaitable<Uint8Array>;

// It goes by the function, so that a filesystem that wraps one of these still gets bytes to keep.
const fillers = new WeakMap<object, ReadInto<never>>();

/** A filesystem's `read`, from one that can fill lent memory if it has the bytes at once. */
export function fillingRead<Handle>(readInto: ReadInto<Handle>, fresh: Room): Read<Handle> {
  const read: Read<Handle> = (_path, handle, offset, size) => readInto(handle, offset, size, fresh);
  fillers.set(read, readInto);
  return read;
}

/** `fs.read`, for a caller that sends the bytes on at once. Those not behind a promise may be in `room`. */
export function readBriefly(
  fs: Filesystem,
  path: string,
  handle: unknown,
  offset: number,
  size: number,
  call: Call,
  room: Room,
): Awaitable<Uint8Array> {
  const readInto = fillers.get(fs.read!);
  if (readInto) return readInto(handle as never, offset, size, room);
  return fs.read!(path, handle, offset, size, call);
}
