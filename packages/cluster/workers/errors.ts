import { NetroleError } from "@netrole/core";

/** A worker could not start, or none is left. */
export class WorkerError extends NetroleError<"start_failed" | "worker_gone" | "no_workers"> {}
