import { BoundedArray } from '../../containers/bounded-array.js';
import { integers } from '../../layout/scalars.js';

/** What a task with no slot sees. It has no capacity, so it cannot change. */
export const EMPTY_PAYLOAD: BoundedArray = BoundedArray.init(integers.u8 as never, 0);
