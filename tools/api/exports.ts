/**
 * Describes what modules export, as facts of one line each. Whatever may be added later (a member,
 * an optional parameter, an error code) has a line to itself, so adding it changes no other line.
 */

import ts from "typescript";

type Signature = ts.SignatureDeclarationBase & ts.Node;

const PRINTER: ts.Printer = ts.createPrinter({ removeComments: true });
const HIDDEN = ts.ModifierFlags.Private | ts.ModifierFlags.Protected;
/** Bases that add nothing but members, which are listed anyway. */
const MAPPINGS = /^(Pick|Omit|Partial|Required|Readonly)</;

/** The facts of each entry point. `paths` leads from every specifier to its file. */
export function describeExports(
  entries: readonly string[],
  paths: Record<string, string>,
): Map<string, string[]> {
  const program = ts.createProgram(entries.map((it) => paths[it]), {
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.Preserve,
    allowImportingTsExtensions: true,
    strict: true,
    noEmit: true,
    types: [],
    paths: Object.fromEntries(Object.entries(paths).map(([name, file]) => [name, [file]])),
  });
  const checker = program.getTypeChecker();
  return new Map(entries.map((entry) => {
    const facts = new Facts(program);
    const module = checker.getSymbolAtLocation(program.getSourceFile(paths[entry])!);
    for (const symbol of module ? checker.getExportsOfModule(module) : []) facts.addExport(symbol);
    return [entry, [...facts.lines].sort()];
  }));
}

function print(node: ts.Node): string {
  return PRINTER.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/\s+/g, " ");
}

function generics({ typeParameters }: { typeParameters?: readonly ts.Node[] }): string {
  return typeParameters ? `<${typeParameters.map(print).join(", ")}>` : "";
}

function isHidden(node: ts.Declaration): boolean {
  const name = ts.getNameOfDeclaration(node);
  return (ts.getCombinedModifierFlags(node) & HIDDEN) !== 0 ||
    (name !== undefined && ts.isPrivateIdentifier(name));
}

class Facts {
  readonly lines = new Set<string>();
  readonly #program: ts.Program;
  readonly #checker: ts.TypeChecker;

  constructor(program: ts.Program) {
    this.#program = program;
    this.#checker = program.getTypeChecker();
  }

  addExport(exported: ts.Symbol): void {
    const { name, flags, declarations: [specifier] = [] } = exported;
    const checker = this.#checker;
    const symbol = flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    if (!symbol.declarations) throw new Error(`The export "${name}" leads nowhere.`);
    if (symbol.flags & ts.SymbolFlags.Value && !ts.isTypeOnlyImportOrExportDeclaration(specifier)) {
      this.lines.add(`${name} is a value`);
      // Of a class that is exported as a type, no caller can reach these or the constructor.
      if (symbol.flags & ts.SymbolFlags.Class) {
        this.#members(`${name} static`, checker.getTypeOfSymbol(symbol));
      }
    }
    for (const node of this.#declarations(symbol)) {
      if (ts.isFunctionDeclaration(node)) this.#signature(name, node);
      else if (ts.isVariableDeclaration(node)) this.#variable(name, symbol, node);
      else if (ts.isTypeAliasDeclaration(node)) this.#alias(name, symbol, node);
      else if (ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node)) {
        this.#shape(name, symbol, node);
      } else throw new Error(`"${name}" is a ${ts.SyntaxKind[node.kind]}, which has no facts.`);
    }
  }

  /** What callers see: not the language's own members, nor the body behind overloads. */
  #declarations({ declarations = [] }: ts.Symbol): ts.Declaration[] {
    return declarations.filter((node) =>
      !isHidden(node) && !this.#program.isSourceFileDefaultLibrary(node.getSourceFile()) &&
      !(ts.isFunctionLike(node) && this.#checker.isImplementationOfOverload(node))
    );
  }

  #variable(name: string, symbol: ts.Symbol, node: ts.VariableDeclaration): void {
    if (node.type) return this.#typed(name, node.type);
    const type = this.#checker.getTypeOfSymbol(symbol);
    if (type.flags & ts.TypeFlags.Object) this.#members(name, type);
    else this.lines.add(`${name}: ${this.#checker.typeToString(type)}`);
  }

  #alias(name: string, symbol: ts.Symbol, node: ts.TypeAliasDeclaration): void {
    this.lines.add(`${name} is a type${generics(node)}`);
    const type = this.#checker.getDeclaredTypeOfSymbol(symbol);
    if (this.#choices(name, type)) return;
    if (MAPPINGS.test(print(node.type)) && type.getProperties().length > 0) {
      return this.#members(name, type);
    }
    if (!ts.isUnionTypeNode(node.type)) return this.#typed(name, node.type);
    for (const choice of node.type.types) this.lines.add(`${name} may be ${print(choice)}`);
  }

  #shape(
    name: string,
    symbol: ts.Symbol,
    node: ts.ClassDeclaration | ts.InterfaceDeclaration,
  ): void {
    const isClass = ts.isClassDeclaration(node);
    this.lines.add(`${name} is ${isClass ? "a class" : "an interface"}${generics(node)}`);
    for (const base of node.heritageClauses?.flatMap((it) => [...it.types]) ?? []) {
      if (!MAPPINGS.test(print(base))) this.lines.add(`${name} extends ${print(base.expression)}`);
    }
    this.#members(name, this.#checker.getDeclaredTypeOfSymbol(symbol));
  }

  #members(owner: string, type: ts.Type): void {
    for (const { declaration } of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      if (declaration && !isHidden(declaration)) this.#signature(owner, declaration as Signature);
    }
    for (const { declaration } of this.#checker.getIndexInfosOfType(type)) {
      if (declaration) this.lines.add(`${owner} has ${print(declaration)}`);
    }
    for (const member of type.getProperties()) {
      const optional = member.flags & ts.SymbolFlags.Optional ? "?" : "";
      const memberType = this.#checker.getTypeOfSymbol(member);
      for (const node of this.#declarations(member)) {
        const path = `${owner}.${print(ts.getNameOfDeclaration(node)!)}${optional}`;
        const written = (node as ts.PropertyDeclaration).type;
        const fixed = ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Readonly;
        if (ts.isSetAccessor(node) || (ts.isPropertyDeclaration(node) && !fixed)) {
          this.lines.add(`${path} can be set`);
        }
        if (ts.isSetAccessor(node)) continue;
        if (ts.isMethodDeclaration(node) || ts.isMethodSignature(node)) this.#signature(path, node);
        else if (this.#choices(path, memberType, optional !== "")) continue;
        else if (written) this.#typed(path, written);
        else this.lines.add(`${path}: ${this.#checker.typeToString(memberType)}`);
      }
    }
  }

  /** Lists a union of strings, such as an error's codes, and says whether `type` is one. */
  #choices(path: string, type: ts.Type, optional = false): boolean {
    const choices = (type.isUnion() ? type.types : [type])
      .filter(({ flags }) => !(optional && flags & ts.TypeFlags.Undefined));
    if (choices.length === 0 || !choices.every((it) => it.isStringLiteral())) return false;
    for (const { value } of choices) this.lines.add(`${path} may be ${JSON.stringify(value)}`);
    return true;
  }

  #typed(path: string, node: ts.TypeNode): void {
    if (ts.isFunctionTypeNode(node)) this.#signature(path, node);
    else this.lines.add(`${path}: ${this.#text(path, node)}`);
  }

  /** A type as it is written. The members of an object type go on lines of their own. */
  #text(path: string, node: ts.TypeNode): string {
    if (!ts.isTypeLiteralNode(node)) return print(node);
    this.#members(path, this.#checker.getTypeFromTypeNode(node));
    return "{…}";
  }

  #signature(path: string, node: Signature): void {
    const required: string[] = [];
    for (const [index, parameter] of node.parameters.entries()) {
      const place = `${path}(#${index + 1})`;
      const type = parameter.type
        ? this.#text(place, parameter.type)
        : this.#checker.typeToString(this.#checker.getTypeAtLocation(parameter));
      if (parameter.dotDotDotToken) this.lines.add(`${place}...: ${type}`);
      else if (this.#checker.isOptionalParameter(parameter)) this.lines.add(`${place}?: ${type}`);
      else required.push(type);
    }
    const result = node.type ? `: ${this.#text(`${path}()`, node.type)}` : "";
    this.lines.add(`${path}${generics(node)}(${required.join(", ")})${result}`);
  }
}
