import { NetroleError } from "@netrole/core";

/** A serving process did not come up. Any that served before it still does. */
export class SupervisorError extends NetroleError<"start_failed" | "start_timeout"> {}
