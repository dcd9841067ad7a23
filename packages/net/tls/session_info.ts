import { X509Certificate } from "node:crypto";
import type { TlsInfo } from "@netrole/core";
import type { Agreement } from "./engine.ts";

/** A session's {@linkcode TlsInfo}. It holds nothing of the engine's, so it outlives the session. */
export class SessionInfo implements TlsInfo {
  readonly alpn: string | undefined;
  readonly serverName: string | undefined;
  readonly version: TlsInfo["version"];
  readonly cipher: string;
  readonly resumed: boolean;
  truncated = false;
  #peer: Uint8Array | X509Certificate | undefined;

  constructor({ alpn, version, cipher, resumed, peer }: Agreement, serverName: string | undefined) {
    this.alpn = alpn;
    this.serverName = serverName;
    this.version = version;
    this.cipher = cipher;
    this.resumed = resumed;
    this.#peer = peer;
  }

  get peerCertificate(): X509Certificate | undefined {
    if (this.#peer instanceof Uint8Array) this.#peer = new X509Certificate(this.#peer);
    return this.#peer;
  }
}
