/** Up to so many objects, searching a list beats making a Map and giving each object a hash. */
const FEW = 16;
/** V8 refuses a Map of more entries than 2^24. */
const MOST_IN_A_MAP = 2 ** 23;

/** Numbers the objects of one value from 0, in the order in which they are met. */
export class ObjectNumbers {
  #objects: object[] = [];
  /** The numbers of all but the first `FEW`. */
  #maps: Map<object, number>[] = [];

  get size(): number {
    return this.#objects.length;
  }

  has(object: object): boolean {
    return this.#find(object) >= 0;
  }

  /** The number of an object that has one. Otherwise it gives the object the next number, and returns -1. */
  findOrAdd(object: object): number {
    const found = this.#find(object);
    if (found >= 0) return found;
    const number = this.#objects.length;
    if (number >= FEW) this.#mapFor(number).set(object, number);
    this.#objects.push(object);
    return -1;
  }

  /** Forgets all but the first `size` objects. */
  truncate(size: number): void {
    const objects = this.#objects;
    if (size === 0 && objects.length > FEW) [this.#objects, this.#maps] = [[], []];
    else {
      while (objects.length > size) {
        const object = objects.pop() as object;
        if (objects.length >= FEW) this.#mapFor(objects.length).delete(object);
      }
    }
  }

  #find(object: object): number {
    const [objects, maps] = [this.#objects, this.#maps];
    for (let number = Math.min(objects.length, FEW) - 1; number >= 0; number--)
      if (objects[number] === object) return number;
    for (let i = 0; i < maps.length; i++) {
      const number = maps[i].get(object);
      if (number !== undefined) return number;
    }
    return -1;
  }

  #mapFor(number: number): Map<object, number> {
    const index = Math.floor(number / MOST_IN_A_MAP);
    this.#maps[index] ??= new Map();
    return this.#maps[index];
  }
}
