import type { Role, Wsi } from "@netrole/core";

/** Lets a service see each socket of its listener before TLS or any role. Get it from `site.shared`. */
export class Door {
  /** Calls `enter`, now or later, or closes the connection. It is set while the service is bound. */
  admit: ((wsi: Wsi, enter: () => void) => void) | undefined;

  /** The role for a new socket, which leads to `first` with the same data. */
  before(first: Role): Role {
    const { admit } = this;
    if (!admit) return first;
    return {
      name: "listen",
      open(wsi): void {
        wsi.pause();
        admit(wsi, () => wsi.become(first, wsi.data));
      },
      data: () => 0,
    };
  }
}
