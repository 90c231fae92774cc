// What the workers of `up` tell it about its NATS server. They do the asking, so that the supervisor needs no client.
import type { NatsConnection } from 'nats';
import { EVENTS_STREAM } from '#api';
import { dial, parseServer } from '#bus';
import { Unwritable } from '#disk';
import type { EventPublisher } from '#events';
import { every, systemClock } from '#runtime';
import { natsOptions } from '../nats/access.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { expectRoom } from '../supervisor/bus-folder.js';
import type { FolderNotice, ServerReport } from '../supervisor/server-process.js';
import { CHECK_MS } from '../supervisor/watchdog.js';

/** Longer than the watchdog waits, so that a slow answer still counts as one. */
const ANSWER_MS = 30_000;

/**
 * The callback ignores the error that comes when the supervisor has died, since `killWithParent` then ends this
 * process.
 */
const tell = (report: ServerReport): void => void process.send?.(report, undefined, undefined, () => {});

/** Asks JetStream about each stream that requests need, since a server can be deadlocked and still answer PING. */
export async function watchServer(dir: StoreDir, config: HostConfig): Promise<void> {
  const options = await natsOptions(dir, config, 'proxy');
  // Without a server the process cannot start at all, and says so itself.
  if (!options) return;
  const server = parseServer(options.servers[0]!);
  const login = { ...options, name: 'apus watchdog' };
  let connection: NatsConnection | undefined;
  async function check(): Promise<void> {
    if (!connection || connection.isClosed()) connection = await dial(server, login);
    // The check of the account is skipped: it would wait for the events' stream, which can be stuck without stopping
    // any request.
    const { streams } = await connection.jetstreamManager({ checkAPI: false, timeout: ANSWER_MS });
    const names = await streams.names().next();
    await Promise.all(names.filter((name) => name !== EVENTS_STREAM).map((name) => streams.info(name)));
  }

  let isWaiting = false;
  let isFailing = true;
  const report = (answered: boolean): void => {
    if (!answered || isFailing) tell({ about: 'requests', answered });
    isFailing = !answered;
  };
  every(systemClock, CHECK_MS, () => {
    if (isWaiting) return report(false);
    isWaiting = true;
    void check()
      .then(
        () => report(true),
        () => report(false),
      )
      .finally(() => (isWaiting = false));
  });
}

/** Holds events back while the server's folder is full, and reports a stream that does not take them. */
export function guardEvents(): EventPublisher['guard'] {
  let folder: string | undefined;
  process.on('message', (notice: Partial<FolderNotice>) => (folder = notice.busFolder ?? folder));
  tell({ about: 'folder' });
  let lastAnswered: boolean | undefined;
  return {
    expectRoom: async () => {
      // A folder that is gone is not full. The server then finds out for itself.
      if (folder)
        await expectRoom(folder).catch((error: unknown) =>
          error instanceof Unwritable ? Promise.reject(error) : undefined,
        );
    },
    report(answered) {
      if (!answered || !lastAnswered) tell({ about: 'events', answered });
      lastAnswered = answered;
    },
  };
}
