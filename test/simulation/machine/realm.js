/* A `vm` context for each thread. Contexts and compiled files outlive a run, since making them takes most of its time. */
import { readFileSync } from 'node:fs';
import { compileFunction, constants, createContext, Script } from 'node:vm';

const PARAMETERS = ['exports', 'require', 'module', '__filename', '__dirname'];
const NOTHING = new Script('');

/** A promise job goes to the queue of the realm that made its function, so the harness's callbacks need this wrapper. */
const OBSERVE = new Script('(promise, onValue, onError) => void promise.then((v) => onValue(v), (e) => onError(e))');

const realms = [];
let taken = 0;

/** Reads each file that the threads load. A mutant replaces it. */
let read = (path) => readFileSync(path, 'utf8');

export function editSources(edit) {
  const readUnedited = read;
  read = (path) => edit(path, readUnedited(path));
}

class Realm {
  global = createContext(constants.DONT_CONTEXTIFY, { microtaskMode: 'afterEvaluate' });
  observe = OBSERVE.runInContext(this.global);
  #functions = new Map();

  runJobs() {
    NOTHING.runInContext(this.global);
  }

  /** The function that evaluates a CommonJS file afresh. */
  compile(filename) {
    if (!this.#functions.has(filename)) {
      const source = read(filename).replaceAll(/\bimport\(/g, 'simulatedImport(');
      this.#functions.set(filename, compileFunction(source, PARAMETERS, { filename, parsingContext: this.global }));
    }
    return this.#functions.get(filename);
  }
}

export function takeRealm() {
  realms[taken] ??= new Realm();
  return realms[taken++];
}

export function releaseRealms() {
  taken = 0;
}
