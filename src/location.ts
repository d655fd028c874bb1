import { Module } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

export const IS_DENO: boolean = 'Deno' in globalThis;

/**
 * The URL of the file that holds this code. In a CommonJS bundle `import.meta.url` is missing, or names the machine
 * that built it. Under `node -e`, `__filename` is a global that names no file.
 */
export function libraryUrl(): string {
  try {
    if (typeof __filename === 'string' && isAbsolute(__filename)) return pathToFileURL(__filename).href;
  } catch {
    // Webpack replaces the `typeof` test with `true` even in an ES module, which has no `__filename`.
  }
  return import.meta.url ?? pathToFileURL(process.execPath).href;
}

/** The one folder that the package is built into, in both of the ways that a stack trace may spell it. */
export function libraryFolders(): string[] {
  const { href } = new URL('.', libraryUrl());
  return href.startsWith('file:') ? [href, fileURLToPath(href)] : [href];
}

/** Node's own `require`, as in that file. Webpack replaces `createRequire` if it is imported by name. */
export function requireAt(urlOrPath: string): NodeJS.Require {
  return Module.createRequire(urlOrPath);
}
