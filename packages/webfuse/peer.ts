import type { Context } from "@netrole/core";
import { type Call, FilesystemError } from "@netrole/fuse/filesystem";
import { Calls } from "./calls.ts";
import { malformed, type Reader, scratch, type Writer } from "./codec.ts";
import type { Arguments, Method, Methods, Operation, Results } from "./operations.ts";

/** How a protocol puts a request on its connection. */
export interface Carrier {
  /** Writes what comes before the fields. */
  begin(writer: Writer, id: number, type: number): void;
  send(writer: Writer): void;
}

/** A response: the type of the request that it answers, or 0 for an unknown one, and its fields. */
export type Answer = readonly [type: number, fields: Reader];

/** A provider that speaks one of the binary protocols, as the mounting end sees it. */
export class Peer {
  readonly calls: Calls<Answer>;
  /** The operations that it has. */
  methods: Methods;
  readonly #carrier: Carrier;

  constructor(methods: Methods, carrier: Carrier, context: Context, timeout: number) {
    this.methods = methods;
    this.#carrier = carrier;
    this.calls = new Calls(context, timeout);
  }

  /** Makes a call. The signal of `caller` ends the wait. */
  ask<Name extends Operation>(
    name: Name,
    args: Partial<Arguments>,
    caller?: Call,
  ): Promise<Results[Name]> {
    const method = this.methods[name] as Method<Results[Name]> | undefined;
    if (!method) return Promise.reject(new FilesystemError("ENOSYS"));
    const type = method[0];
    return this.calls.ask({
      weight: name === "read" ? args.size! : args.data?.length ?? 0,
      caller,
      send: (id) => {
        this.#carrier.begin(scratch.reset(), id, type);
        method[1].write(scratch, args as Arguments);
        this.#carrier.send(scratch);
      },
      read(answer) {
        if (answer[0] === type) return method[2].read(answer[1]);
        throw answer[0] ? malformed(`it is no answer to ${name}`) : new FilesystemError("ENOSYS");
      },
    });
  }
}
