import type { ActorContext } from '#protocol';

/** Whether this is the reconstructor with the lowest address. For a while two may think so: that must do no harm. */
export function leads({ directory, peer }: ActorContext): boolean {
  return directory.members('reconstructor').every(({ beat }) => beat.address >= peer.address);
}
