import { is, type Rules } from "@netrole/core/internal";
import type { StreamHandlers, StreamOptions } from "./stream.ts";

/** Rules for {@linkcode StreamHandlers}. */
export const HANDLER_RULES: Rules<StreamHandlers> = {
  state: is.function,
  data: is.function,
  message: is.function,
  writable: is.function,
  perf: is.function,
};

/** Rules for {@linkcode StreamOptions}. */
export const STREAM_RULES: Rules<StreamOptions> = {
  ...HANDLER_RULES,
  metadata: is.object,
  user: is.anything,
  signal: is.object,
  borrow: is.boolean,
  maxMessageSize: is.count,
  highWatermark: is.count,
  maxBuffered: is.count,
  classes: is.between(0, 0xffff_ffff),
};
