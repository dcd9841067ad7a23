import type { Wsi } from "@netrole/core";
import { type Field, NO_FIELDS } from "./fields.ts";
import type { ServerExchange } from "./server_exchange.ts";

/** An answer that a role gives by itself, with no handler. */
export interface Refusal {
  /** The connection or stream that is refused. */
  readonly wsi: Wsi;
  /** It is absent if the request's head could not be read. */
  readonly exchange: ServerExchange | undefined;
  /** The status that it is answered with. */
  readonly status: number;
  /** Its content. */
  readonly text: string;
}

/** Lets a service see the refusals on its site. Get it from `site.shared`. */
export class Refusals {
  /** Hears of each just before it is sent, and gives more fields for it. */
  hear: (refusal: Refusal) => readonly Field[] = () => NO_FIELDS;
}

/** Tells a refusal's site of it, and gives the fields that the site adds. */
export function announceRefusal(refusal: Refusal): readonly Field[] {
  return refusal.wsi.site.shared(Refusals).hear(refusal);
}
