/** A value together with its type: D-Bus's `v`. */
export class Variant<Value = unknown> {
  /** One complete type, such as `s` or `a{sv}`. */
  readonly signature: string;
  /** A value of that type. */
  readonly value: Value;

  /** Pairs a value with its type. Both are checked when they are sent. */
  constructor(signature: string, value: Value) {
    this.signature = signature;
    this.value = value;
  }
}
