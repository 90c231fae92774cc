import type { Cancel } from './clock.js';

/** `data` is the handler's, to keep or to `release`. */
export type MessageHandler = (data: Buffer, subject: string) => void;

/** What actors need of NATS. A message may be lost, delayed, repeated or overtaken. */
export interface Bus {
  /** The most bytes that one message may have. */
  readonly maxPayload: number;
  /** Sends `parts` as one message; they must not change afterwards. `unheard` runs if surely nobody got it. */
  publish(subject: string, parts: readonly Uint8Array[], unheard?: () => void): void;
  /** Each message goes to one member of a `group`. */
  subscribe(subject: string, handler: MessageHandler, group?: string): Cancel;
  /** Adds a message to a work queue, and fails unless the queue acknowledged it. */
  enqueue(queue: string, parts: readonly Uint8Array[]): Promise<void>;
  /** Owns a bounded work queue in memory: makes it, makes it again when it is gone, and drains it. */
  consume(queue: string, handler: MessageHandler): Promise<Cancel>;
  /** Leaves a job in a lane of the shared job queue, in place of any with that id. The queue may lose it. */
  offer(lane: string, id: string, job: Uint8Array): Promise<void>;
  /** Removes and gives the lane's oldest job, if it has one. */
  take(lane: string): Promise<Buffer | undefined>;
  close(): Promise<void>;
}

export function totalLength(parts: readonly Uint8Array[]): number {
  let length = 0;
  for (const part of parts) length += part.length;
  return length;
}
