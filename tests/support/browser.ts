import { needs, which } from "./needs.ts";

export const needsChromium = () => needs.program("chromium");

/** Starts headless Chromium. Disposing it ends it. */
export async function launchChromium(args = []) {
  const { chromium } = await import("playwright-core");
  return chromium.launch({ executablePath: which("chromium"), args: ["--disable-quic", ...args] });
}
