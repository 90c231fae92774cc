// The retention and the legal hold of one version: their four calls, and the headers that set and show them.
import {
  objectFact,
  readLegalHold,
  readRetention,
  setLegalHold,
  setRetention,
  type VersionedInfo,
  versioningOf,
} from '#gateway';
import { retentionOf } from '#objects';
import type { LockChange, Retention } from '#protocol';
import type { Headers, HttpReply, ReplyHeaders } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { invalidArgument, S3Error } from '../errors.js';
import { malformed, type XmlElement } from '../payload/parse-xml.js';
import { requireXml } from '../payload/payload.js';
import { childrenOf, choiceIn, dateIn } from '../payload/xml-values.js';
import { parseIsoTime } from '../times.js';
import { fields, rootElement, xmlReply } from '../xml.js';

const MODE = 'x-amz-object-lock-mode';
const RETAIN_UNTIL = 'x-amz-object-lock-retain-until-date';
const LEGAL_HOLD = 'x-amz-object-lock-legal-hold';
export const LOCK_HEADERS = [MODE, RETAIN_UNTIL, LEGAL_HOLD];

const shownHold = (isOn: boolean): string => (isOn ? 'ON' : 'OFF');
const shownDate = ({ until }: Retention): string => new Date(until).toISOString();

export const modeIn = (leaf: XmlElement): Retention['mode'] =>
  choiceIn(leaf, 'GOVERNANCE', 'COMPLIANCE') ? 'governance' : 'compliance';

export const bypassesGovernance = ({ headers }: S3Call): boolean =>
  headers['x-amz-bypass-governance-retention']?.toLowerCase() === 'true';

function retentionInHeaders(headers: Headers): Retention | undefined {
  const [mode, date] = [headers[MODE]?.toLowerCase(), headers[RETAIN_UNTIL]];
  if (!mode && !date) return undefined;
  if (!mode || !date) throw invalidArgument(MODE, `and ${RETAIN_UNTIL} must be given together`);
  if (mode !== 'governance' && mode !== 'compliance')
    throw invalidArgument(MODE, 'must be GOVERNANCE or COMPLIANCE');
  const until = parseIsoTime(date);
  if (until === undefined) throw invalidArgument(RETAIN_UNTIL, 'must be a time such as 2030-01-01T00:00:00Z');
  return { mode, until };
}

function legalHoldInHeaders({ headers, located }: S3Call): boolean | undefined {
  const status = headers[LEGAL_HOLD]?.toUpperCase();
  if (!status) return undefined;
  if (status === 'ON') return true;
  if (status !== 'OFF') throw invalidArgument(LEGAL_HOLD, 'must be ON or OFF');
  // Some clients send OFF with every upload, which a bucket without object lock need not refuse.
  return typeof located === 'object' && versioningOf(located.info)?.lock ? false : undefined;
}

/** The lock that a request asks for its new object, if it asks for any. */
export function lockAskedBy(call: S3Call): LockChange | undefined {
  const [retention, legalHold] = [retentionInHeaders(call.headers), legalHoldInHeaders(call)];
  return retention || legalHold !== undefined ? { retention, legalHold } : undefined;
}

/** For a GET or a HEAD. As in S3, a client is shown only what it could also ask for by the calls below. */
export async function lockHeaders(
  { caller, name, proxy }: S3Call,
  info: VersionedInfo,
): Promise<ReplyHeaders> {
  const headers: ReplyHeaders = {};
  if (!info.lock) return headers;
  const facts = { object: objectFact(info) };
  const retention = retentionOf(info.lock, proxy.clock.now());
  if (retention && (await caller.may('s3:GetObjectRetention', name, facts))) {
    headers[MODE] = retention.mode.toUpperCase();
    headers[RETAIN_UNTIL] = shownDate(retention);
  }
  const { legalHold } = info.lock;
  if (legalHold !== undefined && (await caller.may('s3:GetObjectLegalHold', name, facts)))
    headers[LEGAL_HOLD] = shownHold(legalHold);
  return headers;
}

export async function getRetention({ caller, name, version }: S3Call): Promise<HttpReply> {
  const retention = await readRetention(caller, name, version);
  if (!retention) throw new S3Error('NoSuchObjectLockConfiguration');
  const shown = { Mode: retention.mode.toUpperCase(), RetainUntilDate: shownDate(retention) };
  return xmlReply(rootElement('Retention', fields(shown)));
}

/** An empty `<Retention>` gives null, which removes the retention. */
function retentionInDocument(root: XmlElement): Retention | null {
  const { Mode, RetainUntilDate } = childrenOf(root, ['Mode', 'RetainUntilDate']);
  const until = dateIn(RetainUntilDate);
  if (Mode && until !== undefined) return { mode: modeIn(Mode), until };
  if (Mode || RetainUntilDate)
    throw malformed('<Retention> takes both <Mode> and <RetainUntilDate>, or neither.');
  return null;
}

export async function putRetention(call: S3Call): Promise<HttpReply> {
  const { caller, name, version } = call;
  const retention = retentionInDocument(await requireXml(call, 'Retention'));
  await setRetention(caller, name, retention, { ...version, bypassGovernance: bypassesGovernance(call) });
  return { status: 200, headers: {} };
}

export async function getLegalHold({ caller, name, version }: S3Call): Promise<HttpReply> {
  const isOn = await readLegalHold(caller, name, version);
  if (isOn === undefined) throw new S3Error('NoSuchObjectLockConfiguration');
  return xmlReply(rootElement('LegalHold', fields({ Status: shownHold(isOn) })));
}

export async function putLegalHold(call: S3Call): Promise<HttpReply> {
  const { Status } = childrenOf(await requireXml(call, 'LegalHold'), ['Status']);
  if (!Status) throw malformed('<LegalHold> takes a <Status>.');
  await setLegalHold(call.caller, call.name, choiceIn(Status, 'ON', 'OFF'), call.version);
  return { status: 200, headers: {} };
}
