import { UsageError } from "@netrole/core";
import { checkOptions, didYouMean, is, type Rule } from "@netrole/core/internal";
import { type AcmeOptions, RULES, SUBJECT_RULES } from "./options.ts";

/** What {@linkcode fromPluginOptions} makes of a vhost's options. */
export interface PluginTranslation {
  /** For `openCertificate`, once you have added `agreeToTerms`, which the plugin takes as given. */
  readonly options: Omit<AcmeOptions, "agreeToTerms">;
  /** One line for each option that has no effect. */
  readonly warnings: readonly string[];
}

const CALLER = "lws-acme-client";

const splitNames = (list: string): string[] => list.split(/[\s,]+/).filter(Boolean);

/** The plugin's `pvo_names`, and the `status` that lwsws has on every protocol. */
const PLUGIN_RULES: Readonly<Record<string, Rule>> = {
  ...SUBJECT_RULES,
  "common-name": (value) => RULES.names([value]) && "a host name, with no wildcard",
  "subject-alt-name": (value) =>
    is.string(value) ??
      (RULES.names(splitNames(value as string)) && "host names, with no wildcard"),
  "email": RULES.email,
  "directory-url": RULES.directory,
  "auth-path": RULES.accountKeyPath,
  "cert-path": RULES.certPath,
  "key-path": RULES.keyPath,
  "status": is.anything,
};

const REQUIRED = ["common-name", "directory-url", "auth-path", "cert-path", "key-path"];

/**
 * Translates the per-vhost options of libwebsockets' `lws-acme-client` plugin. It opens nothing. A
 * missing or bad option throws a `UsageError` that names it as the plugin does.
 */
export function fromPluginOptions(plugin: Readonly<Record<string, unknown>>): PluginTranslation {
  const warnings: string[] = [];
  const given: Record<string, string> = {};
  for (const [name, value] of Object.entries(plugin)) {
    if (Object.hasOwn(PLUGIN_RULES, name)) {
      if (value !== "") given[name] = value as string;
      continue;
    }
    const hint = didYouMean(name, Object.keys(PLUGIN_RULES));
    warnings.push(`${CALLER}: ${JSON.stringify(name)} is not known, and has no effect.${hint}`);
  }
  checkOptions(CALLER, given, PLUGIN_RULES);
  const missing = REQUIRED.filter((name) => given[name] === undefined).map((name) => `"${name}"`);
  if (missing.length > 0) {
    throw new UsageError("invalid_option", `${CALLER}: ${missing.join(", ")} must be set.`);
  }
  const { country, state, locality, organization, email } = given;
  const options = {
    directory: given["directory-url"],
    names: [given["common-name"], ...splitNames(given["subject-alt-name"] ?? "")],
    accountKeyPath: given["auth-path"],
    certPath: given["cert-path"],
    keyPath: given["key-path"],
    email,
    subject: { country, state, locality, organization },
  };
  return { options, warnings };
}
