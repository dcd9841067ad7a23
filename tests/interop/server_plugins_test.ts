import assert from "node:assert/strict";
import { connect } from "@netrole/ws";
import { launchChromium, needsChromium } from "../support/browser.ts";
import { REAL_DRIVERS, testOn } from "../support/drivers.ts";
import { needs } from "../support/needs.ts";
import { serveBuiltIns } from "../support/plugin_site.ts";
import { Child } from "../support/processes.ts";

testOn(REAL_DRIVERS, "libwebsockets-test-client counts and draws", async ({ context }) => {
  const url = await serveBuiltIns(context);
  const watcher = await connect(`ws://${url.host}`, {
    context,
    protocols: ["lws-mirror-protocol"],
  });
  await using client = new Child("libwebsockets-test-client", [
    "127.0.0.1",
    `--port=${url.port}`,
    "-d",
    "15",
  ]);
  await client.waitFor(/rx 1 '3/);
  const { value } = await watcher[Symbol.asyncIterator]().next();
  assert.match(value, /^(c #[\dA-F]{6} \d+ \d+ \d+;)+$/i);
}, [needs.program("libwebsockets-test-client")]);

testOn(["portable"], "the test page and the status page work in Chromium", async ({ context }) => {
  const url = await serveBuiltIns(context);
  await using browser = await launchChromium();
  const [status, page] = [await browser.newPage(), await browser.newPage()];
  const errors = [];
  for (const each of [status, page]) each.on("pageerror", (error) => errors.push(error));
  await status.goto(`${url}status`);
  await page.goto(url.href);
  await page.waitForFunction(() => +document.getElementById("count").value > 3);
  await page.getByRole("cell", { name: "127.0.0.1" }).waitFor();
  await page.locator("#mirror-state", { hasText: "connected" }).waitFor();
  const { x, y } = await page.locator("#board").boundingBox();
  await page.mouse.move(x + 20, y + 20);
  await page.mouse.down();
  await page.mouse.move(x + 200, y + 120, { steps: 3 });
  await page.mouse.up();
  await page.waitForFunction(() =>
    document.getElementById("board").getContext("2d").getImageData(0, 0, 500, 300).data.some(
      Boolean,
    )
  );
  await page.getByLabel("Text").fill("<b>hello");
  await page.getByRole("button", { name: "Send" }).click();
  await page.getByRole("cell", { name: "<b>hello" }).waitFor();
  await status.waitForFunction(() =>
    document.querySelector("#traffic polyline")?.points.length > 5
  );
  await status.getByRole("cell", { name: "localhost" }).waitFor();
  assert.deepEqual(errors, []);
}, [needsChromium()]);
