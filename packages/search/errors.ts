import { NetroleError } from "@netrole/core";

/** An index cannot be read or written, or a query cannot be answered in time. */
export class SearchError extends NetroleError<
  | "no_index"
  | "not_an_index"
  | "wrong_version"
  | "locked"
  | "too_large"
  | "storage"
  | "queue_full"
  | "timeout"
  | "closed"
> {}
