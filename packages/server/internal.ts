/**
 * Plumbing that Netrole's own packages share. It is not for users, and may change in any release.
 *
 * @module
 */

export {
  type JsonMember,
  type JsonNode,
  JsonSyntaxError,
  parseLenientJson,
} from "./lenient_json.ts";
