// NATS drops what a login may not send or hear, and only says so on the side. A start that went on would wait for
// answers that cannot come, or would serve with a part of its work missing.
import type { BusConnection } from '#bus';
import { StartRefusal } from '../errors.js';

/** Gives what `start` gives, but fails as soon as the server has refused anything on this connection. */
export async function unlessForbidden<T>(connection: BusConnection, start: Promise<T>): Promise<T> {
  const forbidden = connection.violation.then(({ operation, subject }) => {
    const verb = operation === 'publish' ? 'publish' : 'subscribe';
    throw new StartRefusal(
      `NATS does not let this login ${verb} to ${subject}. Use the login that is meant for this role, ` +
        'or give it the permissions that `apus bus account` writes.',
    );
  });
  // The flush also follows a failure, whose cause may be a refusal that is still on its way.
  return Promise.race([forbidden, start.finally(() => connection.flush())]);
}
