import { Buffer } from "node:buffer";
import { Opcode } from "../../packages/fuse/protocol.ts";
import { FUSE, prepare } from "../../packages/fuse/role.ts";
import { createSettings } from "../../packages/fuse/settings.ts";
import { Scripted, simulate } from "./scripted.ts";

/** Fields in order: a number is 32 bits, a bigint 64, and a string a name with its NUL. */
export function pack(...fields) {
  return Buffer.concat(fields.map((field) => {
    if (typeof field === "string") return Buffer.from(`${field}\0`, "latin1");
    if (typeof field === "number") return Buffer.from(Uint32Array.of(field).buffer);
    return typeof field === "bigint" ? Buffer.from(BigUint64Array.of(field).buffer) : field;
  }));
}

const kernels = [];

/** A test on the memory driver, after which its mounts end. */
export function testKernel(name, fn) {
  simulate(name, async (tools) => {
    try {
      await fn(tools);
    } finally {
      for (const { link } of kernels) link.wsi.abort();
      tools.network.flush();
      await Promise.all(kernels.splice(0).map(({ finished }) => finished));
    }
  });
}

/** The kernel's end of a mount, on a memory network. */
export class Kernel {
  #unique = 0n;
  #replies = new Map();

  constructor(network, filesystem, options = {}) {
    this.network = network;
    const served = prepare(filesystem, createSettings("/mnt", { uid: 7, gid: 8 }, options));
    this.session = served.session;
    this.finished = served.finished.promise;
    this.link = new Scripted(network, { role: FUSE, data: served });
    kernels.push(this);
  }

  static async start(network, filesystem, options) {
    const kernel = new Kernel(network, filesystem, options);
    kernel.init = await kernel.ask("INIT", 0n, 7, 40, 131072, 0xffffffff);
    return kernel;
  }

  /** The bytes of a request from user 1000, group 100 and process 42. */
  request(opcode, node, ...fields) {
    const body = pack(...fields), code = Opcode[opcode] ?? opcode;
    return pack(40 + body.length, code, ++this.#unique, node, 1000, 100, 42, 0, body);
  }

  /** Sends a request, and gives its number. */
  send(...request) {
    this.link.receive(this.request(...request).toString("latin1"));
    return this.#unique;
  }

  /** The reply to a request, if it has come once all has gone as far as it can. */
  async reply(unique) {
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
    this.network.flush();
    let bytes = Buffer.from(this.link.writes.splice(0).join(""), "latin1");
    for (; bytes.length > 0; bytes = bytes.subarray(bytes.readUInt32LE(0))) {
      const body = bytes.subarray(16, bytes.readUInt32LE(0)), id = bytes.readBigUInt64LE(8);
      if (id && this.#replies.has(id)) throw new Error(`Request ${id} was answered twice.`);
      this.#replies.set(id, { errno: -bytes.readInt32LE(4) || 0, body });
    }
    return this.#replies.get(unique);
  }

  ask(...request) {
    return this.reply(this.send(...request));
  }

  /** The number that starts a reply: a node's or a handle's. */
  async id(...request) {
    return (await this.ask(...request)).body.readBigUInt64LE(0);
  }
}
