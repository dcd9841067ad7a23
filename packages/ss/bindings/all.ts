/**
 * Every protocol, for a program that cannot know which its policy will name.
 *
 * @module
 */

import type { ProtocolBinding } from "../client/binding.ts";
import { h1 } from "./h1.ts";
import { h2 } from "./h2.ts";
import { mqtt } from "./mqtt.ts";
import { raw } from "./raw.ts";
import { ws } from "./ws.ts";

/** The bindings for h1, h2, ws, mqtt and raw. */
export const protocols: readonly ProtocolBinding[] = [h1, h2, ws, mqtt, raw];
