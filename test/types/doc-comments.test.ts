import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { API, type Checker, type Symbol as Name, SignatureKind, SymbolFlags } from "typescript/sync";
import { expect, test } from "vitest";
import { defined } from "../../src/base/invariant.js";
import { scratchPath } from "../support/scratch.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
const read = (path: string): string => readFileSync(join(root, path), "utf8");

/** The source file of each entry in the package's `exports`. */
function entryFiles(): string[] {
  const entries = Object.values<{ types?: string }>(JSON.parse(read("package.json")).exports);
  return entries.flatMap(({ types }) => types?.replace(/^\.\/dist\/(.*)\.d\.ts$/, "$1.ts") ?? []);
}

/** Inherited methods count, unless they come from the language or a dependency. */
function methodsOf(checker: Checker, owner: Name): Name[] {
  if (!(owner.flags & (SymbolFlags.Interface | SymbolFlags.Class | SymbolFlags.TypeAlias))) return [];
  return checker.getPropertiesOfType(checker.getDeclaredTypeOfSymbol(owner)).filter((member) => {
    const isOurs = member.declarations.some(({ path }) => /\/(src|stores)\//.test(path) && !path.endsWith(".d.ts"));
    if (!isOurs) return false;
    const type = checker.getNonNullableType(checker.getTypeOfSymbol(member));
    return checker.getSignaturesOfType(type, SignatureKind.Call).length > 0;
  });
}

/** Each member of a union has its own `kind`, whose comment an editor shows once the union is narrowed. */
function kindsOf(checker: Checker, union: Name): [string, Name][] {
  const type = checker.getDeclaredTypeOfSymbol(union);
  return (type.isUnionType() ? type.getTypes() : []).flatMap((member) => {
    const kind = checker.getPropertyOfType(member, "kind");
    return kind ? [[checker.typeToString(checker.getTypeOfSymbol(kind)), kind]] : [];
  });
}

/** A string in a union cannot have a comment of its own, so each has a line in the comment of its union. */
function linesOf(checker: Checker, union: Name): [string, string][] {
  const type = checker.getDeclaredTypeOfSymbol(union);
  const comment = checker.getDocumentationCommentOfSymbol(union);
  return (type.isUnionType() ? type.getTypes() : []).map((member) => {
    const value: string = JSON.parse(checker.typeToString(member));
    return [value, comment.split(`- \`${value}\`:`)[1]?.split("\n")[0] ?? ""];
  });
}

/** The comment of each public name, by a label for the report. */
function publicComments(): Map<string, string> {
  const api = new API({ cwd: root });
  try {
    const config = join(root, "tsconfig.json");
    const project = api.createSnapshot({ openProjects: [config] }).getConfiguredProject(config);
    const { program, checker } = defined(project, "the project to load");
    const comments = new Map<string, string>();
    const add = (label: string, name: Name) => comments.set(label, checker.getDocumentationCommentOfSymbol(name));
    for (const file of entryFiles()) {
      const source = defined(program.getSourceFile(join(root, file)), `${file} to exist`);
      const entry = defined(checker.getSymbolAtLocation(source), `${file} to be a module`);
      for (const exported of checker.getExportsOfModule(entry)) {
        const name = exported.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
        const label = `${file} ${exported.name}`;
        add(label, name);
        for (const method of methodsOf(checker, name)) add(`${label}.${method.name}`, method);
        if (name.name === "Refusal") for (const [kind, field] of kindsOf(checker, name)) add(`${label} ${kind}`, field);
        if (name.name === "Status" || name.name === "ErrorCode")
          for (const [value, line] of linesOf(checker, name)) comments.set(`${label} "${value}"`, line);
      }
    }
    return comments;
  } finally {
    api.close();
  }
}

test("every export, public method, kind of refusal, status and error code has a doc comment", () => {
  const comments = publicComments();
  const samples = ["createEngine", "Engine.apply", 'Refusal "in-doubt"', 'Status "parked"', 'ErrorCode "closed"'];
  expect([...comments.keys()]).toEqual(expect.arrayContaining(samples.map((name) => `src/index.ts ${name}`)));
  expect([...comments].filter(([, comment]) => comment.trim() === "").map(([label]) => label)).toEqual([]);
});

/** The code of each `@example` in a file, fenced or not, and the line of its tag. */
function examplesIn(source: string): { line: number; code: string }[] {
  return [...source.matchAll(/(?<=\* )@example\b(.*?)(?=^\s*\* @\w|\*\/)/gms)].map(({ 1: body = "", index }) => {
    const text = body.replace(/^[ \t]*\* ?/gm, "");
    return { line: source.slice(0, index).split("\n").length, code: /^```\w*\n(.*?)^```/ms.exec(text)?.[1] ?? text };
  });
}

test("every example in a doc comment compiles", () => {
  const folder = scratchPath();
  const files = ["src", "stores"].flatMap((top) =>
    readdirSync(join(root, top), { recursive: true, encoding: "utf8" }).map((file) => join(top, file)),
  );
  for (const file of files.filter((name) => name.endsWith(".ts"))) {
    for (const { line, code } of examplesIn(read(file)))
      writeFileSync(join(folder, `${file.replace(/\W/g, "-")}-line-${line}.mts`), `${code}\nexport {};`);
  }
  expect(readdirSync(folder)).not.toEqual([]);
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"));
  const compilerOptions = { noEmit: true, declaration: false, noUnusedLocals: false, rootDir: "/" };
  const include = ["*.mts", join(root, "test/types/docs-globals.d.ts")];
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ extends: join(root, "tsconfig.json"), compilerOptions, include }),
  );
  const { stdout, status } = spawnSync(join(root, "node_modules/.bin/tsc"), { cwd: folder, encoding: "utf8" });
  expect([stdout, status]).toEqual(["", 0]);
});
