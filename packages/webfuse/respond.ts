import { isThenable } from "@netrole/core/internal";
import type { Awaitable } from "@netrole/fuse/filesystem";
import type { Room } from "@netrole/fuse/internal";
import { scratch } from "./codec.ts";
import type { Lender } from "./lender.ts";
import type { Response } from "./operations.ts";
import type { Carrier } from "./peer.ts";

/** Where an answer goes, and what it is made of. */
export interface Reply {
  readonly carrier: Carrier;
  readonly lender: Lender;
  readonly id: number;
  readonly type: number;
  readonly response: Response<unknown>;
}

/** Where a read's bytes go in its answer: after the header, a count and a length. */
export function roomAfter(headerSize: number): Room {
  return (size) => scratch.room(headerSize + 8, size);
}

/** Answers with what `perform` gives or throws. It makes no promise if `perform` makes none. */
export function respond(reply: Reply, perform: () => Awaitable<unknown>): PromiseLike<void> | void {
  let result;
  try {
    result = perform();
  } catch (error) {
    return fail(reply, error);
  }
  if (!isThenable(result)) return succeed(reply, result);
  return result.then((value) => succeed(reply, value), (error) => fail(reply, error));
}

function succeed(reply: Reply, value: unknown): void {
  try {
    reply.carrier.begin(scratch.reset(), reply.id, reply.type);
    reply.response.write(scratch, value);
  } catch (error) {
    return fail(reply, error);
  }
  reply.carrier.send(scratch);
}

function fail({ carrier, lender, id, type, response }: Reply, error: unknown): void {
  const errno = lender.errno(error);
  carrier.begin(scratch.reset(), id, type);
  response.fail(scratch, errno);
  carrier.send(scratch);
}
