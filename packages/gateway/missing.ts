import { isFault } from '#protocol';

/** Turns "it does not exist" into undefined, and lets every other failure through. */
export async function unlessMissing<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (isFault(error, 'not-found', 'no-container', 'no-account')) return undefined;
    throw error;
  }
}
