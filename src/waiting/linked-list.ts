export interface Linked<Entry> {
  previous: Entry | null;
  next: Entry | null;
}

/** A linked list, so that serving the first of 100,000 and removing any one both take constant time. */
export class LinkedList<Entry extends Linked<Entry>> {
  first: Entry | null = null;
  last: Entry | null = null;

  add(entry: Entry): void {
    entry.previous = this.last;
    if (this.last === null) this.first = entry;
    else this.last.next = entry;
    this.last = entry;
  }

  /** A copy, for a loop that changes the list, with the newest entry first. */
  reversed(): Entry[] {
    return [...this].reverse();
  }

  *[Symbol.iterator](): Generator<Entry> {
    for (let entry = this.first; entry !== null; entry = entry.next) yield entry;
  }

  remove(entry: Entry): void {
    const { previous, next } = entry;
    if (previous === null && this.first !== entry) return;
    // One that had reached the old generation would keep every later entry alive through each young collection.
    entry.previous = null;
    entry.next = null;
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next === null) this.last = previous;
    else next.previous = previous;
  }
}
