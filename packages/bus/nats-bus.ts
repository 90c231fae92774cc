import type { Logger } from 'pino';
import type { Bus, Cancel, MessageHandler } from '#runtime';
import { bytesOf, BusConnection } from './connection.js';
import type { NatsOptions } from './dial.js';
import { JobLanes } from './job-lanes.js';
import { consume, QueueSender } from './work-queue.js';

/** The bus on a real NATS server, through the `nats` package. */
export class NatsBus implements Bus {
  readonly #sender: QueueSender;
  readonly #jobs: JobLanes;

  private constructor(
    readonly connection: BusConnection,
    private readonly log: Logger,
  ) {
    this.#sender = new QueueSender(connection);
    this.#jobs = new JobLanes(connection);
  }

  static async connect(options: NatsOptions, log: Logger): Promise<NatsBus> {
    return new NatsBus(await BusConnection.open(options, log), log);
  }

  get maxPayload(): number {
    return this.connection.maxPayload;
  }

  publish(subject: string, parts: readonly Uint8Array[], unheard?: () => void): void {
    this.connection.publish(subject, parts, { unheard });
  }

  subscribe(subject: string, handler: MessageHandler, group?: string): Cancel {
    return this.connection.subscribe(subject, (message) => handler(bytesOf(message), message.subject), group);
  }

  enqueue(queue: string, parts: readonly Uint8Array[]): Promise<void> {
    return this.#sender.enqueue(queue, parts);
  }

  consume(queue: string, handler: MessageHandler): Promise<Cancel> {
    return consume(this.connection, queue, handler, this.log);
  }

  offer(lane: string, id: string, job: Uint8Array): Promise<void> {
    return this.#jobs.offer(lane, id, job);
  }

  take(lane: string): Promise<Buffer | undefined> {
    return this.#jobs.take(lane);
  }

  close(): Promise<void> {
    return this.connection.close();
  }
}
