import type { Role, Wsi } from "@netrole/core";
import { isThenable, messageOf, timedOut } from "@netrole/core/internal";
import { type DescriptorChannel, passDescriptors, peerCredentials } from "@netrole/net/internal";
import type { Credentials, DBusConnection } from "./connection.ts";
import { LinkConnection } from "./link_connection.ts";
import { Handshake, toHex } from "./handshake.ts";
import { Link } from "./link.ts";
import type { Settings } from "./settings.ts";

/** Whom a server lets in, and what it does with them. */
export interface Admission {
  readonly settings: Settings;
  readonly guid: string;
  readonly anonymous: boolean;
  readonly handshakeTimeout: number;
  authorize(credentials: Credentials): boolean;
  open(peer: DBusConnection): unknown;
}

export const serverHandshakeRole: Role<ServerHandshake> = {
  name: "dbus",
  open: (wsi) => wsi.setTimeout(wsi.data.admission.handshakeTimeout),
  data: (wsi, bytes) => wsi.data.receive(wsi, bytes),
  timeout(wsi): void {
    wsi.abort(
      timedOut("D-Bus authentication", "handshakeTimeout", wsi.data.admission.handshakeTimeout),
    );
  },
};

/** Authenticates one client, through the states of the specification's server diagram. */
export class ServerHandshake extends Handshake {
  readonly admission: Admission;
  readonly #credentials: Credentials | undefined;
  #waitingFor: "nul" | "auth" | "data" | "begin" = "nul";
  #channel: DescriptorChannel | undefined;

  constructor(wsi: Wsi, admission: Admission) {
    super();
    this.admission = admission;
    this.#credentials = peerCredentials(wsi);
  }

  override receive(wsi: Wsi, bytes: Uint8Array): number {
    if (this.#waitingFor !== "nul") return super.receive(wsi, bytes);
    if (bytes[0] !== 0) this.refuse(wsi, "The first byte is not a NUL.");
    this.#waitingFor = "auth";
    return 1 + super.receive(wsi, bytes.subarray(1));
  }

  protected command(wsi: Wsi, name: string, argument: string): void {
    const waitingFor = this.#waitingFor;
    if (name === "BEGIN") {
      if (waitingFor === "begin") this.#begin(wsi);
      else this.refuse(wsi, "The client began without being let in.");
    } else if (name === "AUTH" && waitingFor === "auth") {
      const [mechanism, response] = argument.split(" ");
      if (mechanism !== "EXTERNAL" || !this.#credentials) {
        this.#decide(wsi, mechanism === "ANONYMOUS" && this.admission.anonymous);
      } else if (response === undefined) {
        this.#waitingFor = "data";
        this.say(wsi, "DATA");
      } else {
        this.#decide(wsi, this.#vouchedFor(response));
      }
    } else if (name === "DATA" && waitingFor === "data") {
      this.#decide(wsi, this.#vouchedFor(argument));
    } else if (name === "ERROR" || (name === "CANCEL" && waitingFor !== "auth")) {
      this.#decide(wsi, false);
    } else if (name === "NEGOTIATE_UNIX_FD" && waitingFor === "begin") {
      if (this.admission.settings.descriptors) this.#channel ??= passDescriptors(wsi);
      this.say(wsi, this.#channel ? "AGREE_UNIX_FD" : "ERROR Descriptors cannot be passed here");
    } else {
      this.say(wsi, "ERROR That command is unknown or out of place");
    }
  }

  /** Whether the client is who it claims, if it claims anything, and is welcome. */
  #vouchedFor(claim: string): boolean {
    const credentials = this.#credentials!;
    if (claim !== "" && claim !== toHex(String(credentials.uid))) return false;
    // A promise is truthy, so an async check must not pass for a yes.
    return this.admission.authorize(credentials) === true;
  }

  #decide(wsi: Wsi, accepted: boolean): void {
    const { guid, anonymous } = this.admission;
    this.#waitingFor = accepted ? "begin" : "auth";
    const mechanisms = `${this.#credentials ? " EXTERNAL" : ""}${anonymous ? " ANONYMOUS" : ""}`;
    this.say(wsi, accepted ? `OK ${guid}` : `REJECTED${mechanisms}`);
  }

  #begin(wsi: Wsi): void {
    const { settings, guid, open } = this.admission;
    const link = new Link(wsi, settings, this.#channel);
    const opening = open(new LinkConnection(link, { guid, credentials: this.#credentials }));
    if (!isThenable(opening)) return;
    opening.then(undefined, (cause) => {
      wsi.context.report(cause, "the D-Bus open handler");
      wsi.abort({ code: "handler_error", fault: "local", message: messageOf(cause), cause });
    });
  }
}
