import { pathToFileURL } from 'node:url';

/** The URL of the file that holds this code. A CommonJS bundle has no `import.meta.url`. */
export function libraryUrl(): string {
  return import.meta.url ?? pathToFileURL(typeof __filename === 'string' ? __filename : process.execPath).href;
}
