import { type Context, Sul } from "@netrole/core";
import { encodeUtf8 } from "@netrole/core/internal";
import { httpDate } from "@netrole/http/internal";

let cached: { readonly context: Context; readonly line: Uint8Array } | undefined;

/** The `Date` field, after a line end. It is kept until the second is over, sparing the clock. */
export function dateLine(context: Context): Uint8Array {
  return cached?.context === context ? cached.line : refresh(context);
}

function refresh(context: Context): Uint8Array {
  const now = context.date();
  const fresh = cached = { context, line: encodeUtf8(`\r\ndate: ${httpDate(now)}`) };
  const expire = (): void => {
    if (cached === fresh) cached = undefined;
  };
  new Sul(context.scheduler, expire, { ref: false }).schedule((1000 - now % 1000) * 1000);
  return fresh.line;
}
