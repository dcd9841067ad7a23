// Stream and metadata names follow from a policy's type. This file is only type checked.

import { createStreams, type Stream, type Streams } from "@netrole/ss";
import type { Policy } from "@netrole/ss/policy";
import { ws } from "@netrole/ss/ws";

type Names = { weather: "city" | "units"; ticker: never };
type Same<A, B> = [A, B] extends [B, A] ? true : false;

export async function inferred(policy: Policy<Names>): Promise<true[]> {
  const streams = await createStreams({ policy, protocols: [ws] });
  const anywhere: Streams<Names> = streams;
  const stream = anywhere.create("weather", {
    user: { count: 0 },
    metadata: { city: "Oslo" },
    message: (stream) => stream.user.count++,
  });
  const reply = await streams.request("weather");
  const names: Same<Parameters<typeof stream.setMetadata>[0], "city" | "units"> = true;
  const types: Same<Parameters<typeof streams.request>[0], "weather" | "ticker"> = true;
  const replied: Same<keyof typeof reply.metadata, "city" | "units"> = true;
  const system: Stream<never, undefined> = streams.create("_lws_smd", { classes: 1 });
  system.destroy();
  return [names, types, replied];
}
