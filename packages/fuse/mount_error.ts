import { NetroleError } from "@netrole/core";

/** A filesystem could not be mounted. */
export class MountError extends NetroleError<
  "bad_mountpoint" | "no_fuse" | "permission_denied" | "mount_failed"
> {}
