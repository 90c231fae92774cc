// Grants and revokes applications' logins to the bus. Under `apus up` a change is in force when it returns. For a
// cluster the servers' files are written again, and the operator must copy and reload them.
import { NatsBus } from '#bus';
import { messageOf } from '#protocol';
import { sleep, systemClock } from '#runtime';
import { UsageError } from '../errors.js';
import { openLog } from '../log.js';
import type { StoreDir } from '../store/dir.js';
import { hintAtPrefix } from '../store/paths.js';
import { type BusAccess, changeAccess, newPassword, readAccess } from './access.js';
import { writeClusterFiles } from './cluster-files.js';
import { notAdministered } from './explanations.js';
import { applicationProblem } from './permissions.js';

type Application = BusAccess['applications'][number];

const RELOAD_TIMEOUT_MS = 30_000;
const POLL_MS = 200;

/** The bus's logins. It fails for a DIR from which the servers are not configured. */
export async function managedAccess(dir: StoreDir): Promise<BusAccess> {
  const access = await readAccess(dir);
  if (access?.kind === 'own' || access?.cluster || access?.fragment || access?.natsAccount?.auth === 'creds')
    return access;
  throw notAdministered(dir, access);
}

/** Waits until the server of a running `up` accepts, or refuses, this login. */
async function awaitReload(
  { servers }: BusAccess,
  { name: user, password }: Application,
  accepted: boolean,
): Promise<void> {
  const log = await openLog('apus', 'error');
  const deadline = systemClock.elapsed() + RELOAD_TIMEOUT_MS;
  while (systemClock.elapsed() < deadline) {
    try {
      await (await NatsBus.connect({ servers, user, password }, log)).close();
      if (accepted) return;
    } catch (error) {
      // Any other failure means that the store is stopped, and it reads the change when it starts.
      if (!accepted || !/authorization/i.test(messageOf(error))) return;
    }
    await sleep(systemClock, POLL_MS);
  }
  throw new UsageError('The change is saved, but the server has not taken it yet. See the log of `apus up`.');
}

async function setLogin(dir: StoreDir, application: Application, granted: boolean): Promise<BusAccess> {
  const access = await changeAccess(dir, (before) => {
    const others = before.applications.filter(({ name }) => name !== application.name);
    return { ...before, applications: granted ? [...others, application] : others };
  });
  if (access.cluster) await writeClusterFiles(dir, access, access.cluster);
  else await awaitReload(access, application, granted);
  return access;
}

/** A login that exists already gets a new password. */
export async function grantLogin(
  dir: StoreDir,
  name: string,
  account: string,
): Promise<{ access: BusAccess; password: string }> {
  const problem = applicationProblem(name, account);
  if (problem) throw new UsageError(problem);
  hintAtPrefix(account);
  await managedAccess(dir);
  const password = newPassword();
  return { access: await setLogin(dir, { name, account, password }, true), password };
}

export async function revokeLogin(dir: StoreDir, name: string): Promise<BusAccess> {
  const application = (await managedAccess(dir)).applications.find((one) => one.name === name);
  if (!application)
    throw new UsageError(`There is no login ${JSON.stringify(name)}. See \`apus bus logins\`.`);
  return setLogin(dir, application, false);
}
