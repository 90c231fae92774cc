// One open connection of the `nats` package, with the two guards that it lacks: a bound on the bytes that the
// server has not taken, and an end to a server that has gone silent.
import { Events, type NatsConnection, type Status } from 'nats';
import type { Logger } from 'pino';
import { every, systemClock } from '#runtime';
import { reasonOf } from './dial.js';

const MAX_UNSENT_BYTES = 256 * 2 ** 20;
/** A ping follows this many bytes, and its answer shows that the server has taken them. */
const CONFIRM_BYTES = 4 * 2 ** 20;
const CHECK_MS = 1000;
/** A server that has said nothing for this many checks is frozen or cut off. */
const MAX_SILENT_CHECKS = 4;

/** What a login's permissions did not let it do. */
export type Violation = NonNullable<Status['permissionContext']>;

export class ServerSession {
  /** Resolves with the reason once the connection has closed. */
  readonly lost: Promise<string>;
  /** Resolves when the server says that it will stop soon. */
  readonly lameDuck: Promise<void>;
  /** `host:port` of the cluster's servers, as this one last announced them. */
  announced: readonly string[];
  #pingedBytes = 0;
  #confirmedBytes = 0;
  #messagesHeard = 0;
  #silentChecks = 0;

  constructor(
    readonly nats: NatsConnection,
    private readonly log: Logger,
    private readonly onViolation: (violation: Violation) => void,
  ) {
    this.announced = nats.info?.connect_urls ?? [];
    const stopChecking = every(systemClock, CHECK_MS, () => this.#checkSilence());
    this.lost = nats.closed().then((error) => {
      stopChecking();
      if (this.#silentChecks > MAX_SILENT_CHECKS) return 'the server stopped answering';
      return error ? reasonOf(error) : 'the server closed the connection';
    });
    this.lameDuck = new Promise((resolve) => void this.#follow(nats.status(), resolve));
  }

  /** Whether a message may be sent now. Ask before each one. */
  admits(): boolean {
    if (this.nats.isClosed()) return false;
    const { outBytes } = this.nats.stats();
    if (outBytes - this.#pingedBytes >= CONFIRM_BYTES) this.#ping();
    return outBytes - this.#confirmedBytes <= MAX_UNSENT_BYTES;
  }

  /** Resolves when the server has handled all that was sent, or the session is lost. */
  async flush(): Promise<void> {
    await Promise.race([this.nats.flush().catch(() => undefined), this.lost]);
  }

  async close(): Promise<void> {
    await this.flush();
    await this.nats.close();
  }

  async #follow(statuses: AsyncIterable<Status>, onLameDuck: () => void): Promise<void> {
    for await (const { type, data, permissionContext } of statuses) {
      if (type === Events.LDM) onLameDuck();
      else if (type === Events.Update) this.announced = this.nats.info?.connect_urls ?? this.announced;
      else if (type === Events.Error) {
        // As an error it also shows in commands, where it is the only sign of why an answer does not come.
        this.log.error({ reason: data, ...permissionContext }, 'NATS refused an operation');
        if (permissionContext) this.onViolation(permissionContext);
      }
    }
  }

  #ping(): void {
    const bytes = this.nats.stats().outBytes;
    this.#pingedBytes = bytes;
    const answered = (): void => {
      this.#confirmedBytes = bytes;
      this.#silentChecks = 0;
    };
    this.nats.flush().then(answered, () => undefined);
  }

  /**
   * The package's own pings will not do. They count only pongs, which wait behind our data on a slow network,
   * and before it hangs up it waits for its last write, which a frozen server never takes.
   */
  #checkSilence(): void {
    const { inMsgs } = this.nats.stats();
    this.#silentChecks = inMsgs === this.#messagesHeard ? this.#silentChecks + 1 : 1;
    this.#messagesHeard = inMsgs;
    if (this.#silentChecks > MAX_SILENT_CHECKS) void this.nats.close();
    else if (this.#silentChecks > 1) this.#ping();
  }
}
