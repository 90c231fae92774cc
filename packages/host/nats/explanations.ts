// Why a DIR cannot change its bus's configuration, and what the operator can do about it.
import { UsageError } from '../errors.js';
import type { StoreDir } from '../store/dir.js';
import type { BusAccess } from './access.js';

export const FRAGMENT_FILE = 'apus-account.conf';

const commandOf = ({ kind }: BusAccess): string =>
  kind === 'account' ? 'apus bus account' : 'apus bus config';

function howToRecover(access: BusAccess): string {
  const file = access.kind === 'account' ? FRAGMENT_FILE : 'nats-N.conf';
  return (
    `Use the host that ran \`${commandOf(access)}\`. ` +
    `If that host is lost, copy ${file} from a NATS server and run \`apus bus recover FILE\` here.`
  );
}

/** For a command that would have to make new logins in place of those that the servers have. */
export function wouldLockOut(dir: StoreDir, access: BusAccess): UsageError {
  const isAdministeredHere = access.cluster ?? access.fragment ?? access.natsAccount?.auth === 'creds';
  const advice = isAdministeredHere ? '' : ` ${howToRecover(access)}`;
  return new UsageError(
    `${dir.root} is on a bus that \`${commandOf(access)}\` set up, and this would replace its logins.${advice} ` +
      'To replace them on every server and host, add --new-logins.',
  );
}

/** For a command that needs to know the bus's logins. */
export function notAdministered(dir: StoreDir, access: BusAccess | undefined): UsageError {
  if (access && access.kind !== 'foreign') {
    return new UsageError(`The bus is not configured from ${dir.root}. ${howToRecover(access)}`);
  }
  return new UsageError(
    `The bus is not configured from ${dir.root}, so Apus cannot change who may use it. ` +
      'On NATS servers of your own, `apus bus account URL` writes an account for Apus, and `apus bus grant` then ' +
      'opens its API and events to your other accounts (docs/own-nats.md). ' +
      'Otherwise use the DIR of `apus up` or of `apus bus config`, or `apus bus recover` if that is lost.',
  );
}
