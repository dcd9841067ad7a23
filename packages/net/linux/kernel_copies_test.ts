import assert from "node:assert/strict";
import { STEADY_BUFFERS } from "@netrole/core/internal";
import { needs, testWith } from "../../../tests/support/needs.ts";
import { KernelCopies } from "./kernel_copies.ts";

testWith([needs.linux()], "only steady buffers are copied, and the oldest makes room", () => {
  const copies = new KernelCopies();
  const sendOften = (bytes) => Array.from({ length: 8 }, () => copies.fileOf(bytes)).at(-1);
  const [first, second, third] = Array.from({ length: 3 }, () => new Uint8Array(6 << 20));
  assert.equal(sendOften(first), undefined);
  for (const bytes of [first, second, third]) {
    STEADY_BUFFERS.add(bytes.buffer);
    assert.ok(sendOften(bytes) >= 0);
  }
  assert.equal(copies.fileOf(first), undefined);
  assert.ok(copies.fileOf(second) >= 0);
  copies.close();
  assert.equal(copies.fileOf(third), undefined);
});
