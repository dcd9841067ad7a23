/** What is offered. Each name is tested against OpenSSH. */

import { getCiphers } from "node:crypto";

/** The hash of each signature algorithm that needs one named, by key type. There is no SHA-1. */
export const SIGNATURES: ReadonlyMap<string, { keyType: string; hash?: string }> = new Map([
  ...["ssh-ed25519", "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521"]
    .map((name): [string, { keyType: string; hash?: string }] => [name, { keyType: name }]),
  ["rsa-sha2-512", { keyType: "ssh-rsa", hash: "sha512" }],
  ["rsa-sha2-256", { keyType: "ssh-rsa", hash: "sha256" }],
]);

/** Deno has no ECDH on P-521, and a finite-field group would hold the loop for a stranger's sake. */
export const KEY_EXCHANGES: readonly string[] = [
  "curve25519-sha256",
  "curve25519-sha256@libssh.org",
  "ecdh-sha2-nistp256",
  "ecdh-sha2-nistp384",
];

/** Those that the runtime has the primitive for. Deno 2.8 has no ChaCha20. */
export const CIPHERS: readonly string[] = Object.entries({
  "aes128-gcm@openssh.com": "aes-128-gcm",
  "aes256-gcm@openssh.com": "aes-256-gcm",
  "aes128-ctr": "aes-128-ctr",
  "aes192-ctr": "aes-192-ctr",
  "aes256-ctr": "aes-256-ctr",
  "chacha20-poly1305@openssh.com": "chacha20",
}).filter(([, primitive]) => getCiphers().includes(primitive)).map(([name]) => name);

/** For the ciphers that do not authenticate by themselves. */
export const MACS: readonly string[] = [
  "hmac-sha2-256-etm@openssh.com",
  "hmac-sha2-512-etm@openssh.com",
  "hmac-sha2-256",
  "hmac-sha2-512",
];
