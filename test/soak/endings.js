/** Resolves to the message of the `SLAB_CLOSED` that `receive` fails with, or to null if it ends normally. */
export async function endingOf(receive) {
  try {
    await receive();
    return null;
  } catch (error) {
    if (error.code !== 'SLAB_CLOSED') throw error;
    return error.message;
  }
}
