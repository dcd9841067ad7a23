/**
 * Policies: the JSON that says where each type of stream goes, and how.
 *
 * @module
 */

export { compilePolicy } from "./compile.ts";
export { loadPolicy } from "./load.ts";
export type {
  AuthScheme,
  FlagKey,
  NumberKey,
  Policy,
  PolicyDocument,
  PolicyPlace,
  PolicyWarning,
  RetryScheme,
  StreamProtocol,
  StreamType,
  StreamTypes,
  TextKey,
} from "./model.ts";
export { overlayPolicy, parsePolicy, type ParsePolicyOptions, type PolicySource } from "./parse.ts";
export { PolicyError } from "./problems.ts";
export { policySchema } from "./schema.ts";
