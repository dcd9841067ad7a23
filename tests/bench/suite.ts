/** What a file in `suites/` exports by default. */

import type { Trial } from "./trial.ts";

/** Contenders, and the loads that each of them is put under. */
export interface Suite {
  readonly contenders: readonly Contender[];
  readonly loads: readonly Load[];
}

/** One of the programs that are compared. */
export interface Contender {
  /** The name for `--contender` and for targets. */
  readonly id: string;
  /** The name in the report. */
  readonly title: string;
  /** Installs or builds it. If this throws, the report names it as missing, with the message. */
  prepare(): Program | Promise<Program>;
}

/** A contender that is ready to run. */
export interface Program {
  /** The program and its first arguments. A load may add more. */
  readonly command: readonly string[];
  /** The versions of all that it is made of. */
  readonly version: string;
}

/** One row of the report. */
export interface Load {
  /** The name for `--load`. */
  readonly id: string;
  /** The name in the report. */
  readonly title: string;
  /** What the figure counts, such as "messages per CPU-second". */
  readonly unit: string;
  /** Whether a smaller figure is the better one. @default false */
  readonly lowerIsBetter?: boolean;
  /** The ids of the contenders that it applies to. @default all */
  readonly contenders?: readonly string[];
  /** How many rounds it gets without `--rounds`. @default 3 */
  readonly rounds?: number;
  /** How many times the usual warm-up it gets. @default 1 */
  readonly warmups?: number;
  /** Whether the chart shows it. @default false */
  readonly charted?: boolean;
  readonly targets?: readonly Target[];
  /** Takes one figure for one contender. It throws if any reply was wrong. */
  measure(trial: Trial): Promise<number>;
}

/** What a contender should reach: so many times a peer's figure, or a figure of its own. */
export type Target =
  | { readonly contender: string; readonly times: number; readonly peer: string }
  | { readonly contender: string; readonly figure: number };
