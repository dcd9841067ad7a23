import { NetroleError } from "@netrole/core";
import { escapeControls } from "@netrole/core/internal";

/** A place in a configuration. */
export interface ConfigPlace {
  /** The file, from the configuration's folder, such as `conf.d/shop`. */
  readonly file: string;
  /** The line, from 1. It is absent if the whole file is meant. */
  readonly line?: number;
  /** The key, if one is meant. */
  readonly key?: string;
}

/** Something in a configuration that has no effect. */
export interface ConfigWarning extends ConfigPlace {
  /** One line, which starts with the file and the line. */
  readonly message: string;
}

/** A configuration that cannot be served. The message starts with the file and the line. */
export class ConfigError extends NetroleError<"invalid_config"> {
  /** Where the fault is. */
  readonly place: ConfigPlace;

  /** Makes an error about `place`. */
  constructor(place: ConfigPlace, text: string, options?: ErrorOptions) {
    super("invalid_config", warningAt(place, text).message, options);
    this.place = place;
  }
}

/** Puts `text` after its place. */
export function warningAt(place: ConfigPlace, text: string): ConfigWarning {
  const where = place.line ? `${place.file}:${place.line}` : place.file;
  return { ...place, message: escapeControls(`${where}: ${text}`) };
}
