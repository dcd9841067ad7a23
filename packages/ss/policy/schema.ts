import { POLICY } from "./keys.ts";
import { type RecordShape, type Shape, takesNumbers } from "./shapes.ts";

type Schema = Record<string, unknown>;

/**
 * The JSON Schema (draft 7) of a policy or an overlay, for editors. It marks every unknown key,
 * where the loader only warns of some. It cannot follow names, as the loader does.
 */
export function policySchema(): Record<string, unknown> {
  const definitions: Schema[] = [];
  const root = schemaOf(POLICY, definitions);
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Secure Streams policy",
    ...root,
    definitions: { ...definitions },
  };
}

function schemaOf(shape: Shape, definitions: Schema[]): Schema {
  switch (shape.kind) {
    case "anything":
      return {};
    case "flag":
      return { type: "boolean" };
    case "integer":
      return {
        type: ["integer", "string"],
        minimum: shape.min,
        maximum: shape.max,
        pattern: "^\\d+$",
      };
    case "text":
    case "header":
      return {
        type: takesNumbers(shape) ? ["string", "number"] : "string",
        pattern: shape.pattern.source,
      };
    case "choice":
      return { enum: shape.values };
    case "list":
      return { type: "array", minItems: shape.least, items: schemaOf(shape.item, definitions) };
    case "named": {
      const count = definitions.push({
        type: "object",
        propertyNames: { pattern: shape.pattern.source },
        additionalProperties: schemaOf(shape.value, definitions),
      });
      const object = { $ref: `#/definitions/${count - 1}` };
      return { anyOf: [{ type: "array", items: object }, object] };
    }
    case "record":
      return recordSchema(shape, definitions);
  }
}

function recordSchema(shape: RecordShape, definitions: Schema[]): Schema {
  const { keys, aliases = {}, required, shorthand } = shape;
  const properties: Record<string, Schema> = {};
  for (const [name, { shape, about }] of Object.entries(keys)) {
    properties[name] = { description: about, ...schemaOf(shape, definitions) };
  }
  for (const [alias, name] of Object.entries(aliases)) {
    properties[alias] = { ...properties[name], description: `Another spelling of \`${name}\`.` };
  }
  const full = { type: "object", properties, required, additionalProperties: false };
  if (!shorthand) return full;
  const short = {
    type: "object",
    minProperties: 1,
    maxProperties: 1,
    propertyNames: { not: { enum: Object.keys(keys) } },
    additionalProperties: properties[shorthand[1]],
  };
  return { anyOf: [full, short] };
}
