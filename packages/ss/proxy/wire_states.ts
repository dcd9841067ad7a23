import {
  isEvent,
  mayFollow,
  NEXT,
  STATE_NAMES,
  type StateName,
  type StreamState,
} from "../state.ts";
import { LinkError, stateFrame } from "./frames.ts";

/** `LWSSSCS_USER_BASE`: states from here up are a policy's own. */
const USER_BASE = 1000;

/** The states that may be filled in. The others would claim an answer that never came. */
const STEPS: readonly StateName[] = ["CONNECTING", "CONNECTED", "DISCONNECTED", "UNREACHABLE"];

function stateNumber(state: StreamState): number {
  return typeof state === "number" ? state : STATE_NAMES.indexOf(state) + 1;
}

/** Over MQTT each message brings a state, so these are made once. */
const FRAMES = new Map(STATE_NAMES.map((state) => [state, stateFrame(stateNumber(state), 0)]));

/** The frame that reports `state`. It may be shared. */
export function frameOf(state: StreamState): Uint8Array {
  return typeof state === "number" ? stateFrame(state, 0) : FRAMES.get(state)!;
}

export function stateOf(number: number): StreamState {
  if (number === 0) throw new LinkError("there is no state 0");
  return STATE_NAMES[number - 1] ?? number;
}

/**
 * The states to report so as to get from `from` to `to` by legal moves. libwebsockets' proxy takes
 * short cuts, and repeats itself; a stream here does neither.
 */
export function movesTo(from: StateName, to: StreamState): StreamState[] {
  if (mayFollow(from, to)) return [to];
  const paths: StateName[][] = from === to ? [] : [[from]];
  for (const path of paths) {
    for (const next of NEXT[path.at(-1)!]!) {
      if (next === to) return [...path.slice(1), next];
      if (STEPS.includes(next) && !path.includes(next)) paths.push([...path, next]);
    }
  }
  return [];
}

/**
 * What to tell a C client for `state`, when the last that it was told was `previous`. It asserts on
 * a move that its table lacks, and there a timeout is a state of its own with few ways on.
 */
export function statesForC(previous: StreamState | undefined, state: StreamState): StreamState[] {
  if (typeof state === "number") return state >= USER_BASE ? [state] : [];
  if (isEvent(state)) return state === "TIMEOUT" ? [state] : [];
  // The session tells it of these two ahead of the onward stream.
  if (state === "CREATING" ? previous : state === "CONNECTING" && previous === state) return [];
  if (previous !== "TIMEOUT") return [state];
  if (state === "AUTH_FAILED") return ["CONNECTING", state];
  return state === "ALL_RETRIES_FAILED" ? ["UNREACHABLE", state] : [state];
}
