import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { compile } from "./compile.js";
import { manifestOf, packagePath, projectPath, RELEASES, TODAY } from "./versions.js";

// Compiling against each release shows that the app is a program that could have been written then.
test.for([...RELEASES, TODAY])("an app that lists every member of every union compiles against %s", async (version) => {
  const folder = projectPath(version, "typed-app");
  mkdirSync(folder);
  await expect(compile(folder, ["../test/upgrade/**/*.ts"], ["--noEmit"])).resolves.toBeUndefined();
});

test.for(RELEASES)("every value and type that %s exports can still be imported", async (release) => {
  const folder = projectPath(TODAY, `names-${release}`);
  mkdirSync(folder);
  for (const [index, [entry, { types }]] of Object.entries(manifestOf(release).exports).entries()) {
    if (types === undefined) continue;
    const names = exportedNames(readFileSync(packagePath(release, types), "utf8"));
    expect(names, entry).not.toEqual([]);
    writeFileSync(
      join(folder, `${index}.ts`),
      `export type { ${names.join()} } from "earnest-store${entry.slice(1)}";`,
    );
  }
  await compile(folder, ["*.ts"], ["--noEmit"]);
});

function exportedNames(declarations: string): string[] {
  const found = declarations.matchAll(/^export (?:(?:type )?\{([^}]*)\}|declare function (\w+))/gm);
  return [...found].flatMap(([, list, name]) => (list ?? name)?.match(/\b(?!type\b)\w+/g) ?? []);
}
