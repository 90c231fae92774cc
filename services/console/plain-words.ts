// Words a failure for the person at the console. A fault's own message is for logs: it begins with the path, device or
// call that it happened to.
import { type FaultCode, faults, isFault } from '#protocol';
import { ConsoleError } from './request.js';

const SILENT = 'A part of the store does not answer. See the Health page, and try again.';

/** For faults whose own sentence is in the words of the protocol. */
const REWORDED: Partial<Record<FaultCode, string>> = {
  'not-found': 'There is no such object.',
  'not-empty': 'The container still holds objects, or old versions of them.',
  conflict: 'Something else has changed it meanwhile. Look at it again, and then repeat this.',
  'precondition-failed': 'It has changed since this page showed it. Look at it again, and then repeat this.',
  'short-body': 'The upload broke off before its end.',
  'body-timeout': 'The upload stalled, and was given up.',
  unavailable: 'Too few devices answered. See the Health page, and try again.',
  'in-doubt':
    'The devices did not confirm the change, so it may or may not have been made. Check, and try again.',
  unreachable: SILENT,
  timeout: SILENT,
  'bad-message': SILENT,
  'device-down': 'A device that is needed is missing or not mounted. See the Health page.',
  'disk-error': 'A disk reported an error. See the Health page.',
  corrupt: 'The stored bytes are damaged: they do not match their checksum.',
  gone: 'A device no longer holds what was asked of it. Try again.',
};

/** The detail of these faults says what is wrong, unless it is only the name of what it happened to. */
const EXPLAINED: FaultCode[] = ['bad-request', 'conflict', 'too-large'];
const isOnlyName = (detail: string): boolean => /^[^\s/]+\//.test(detail);

function sentence(text: string): string {
  const capitalized = text.replace(/^[a-z]+(?=[ '])/, (word) => word[0]!.toUpperCase() + word.slice(1));
  return /[.!?]$/.test(text) ? capitalized : `${capitalized}.`;
}

/** Any error but a fault or a refusal is a bug, whose message is not for users. */
export function plainWords(error: unknown): string {
  if (error instanceof ConsoleError) return error.message;
  if (!isFault(error)) return faults.internal.why;
  const { code, detail, message } = error;
  const { why } = faults[code];
  // Some kinds of fault have replaced the message with a sentence of their own.
  if (!message.endsWith(why)) return sentence(message);
  if (code === 'locked') {
    const reason = /.*, which (is under .*)$/s.exec(detail)?.[1];
    return reason ? `${why} It ${reason}.` : why;
  }
  if (code === 'forbidden') return isOnlyName(detail) ? why : `You may not do that. ${sentence(detail)}`;
  if (EXPLAINED.includes(code) && !isOnlyName(detail)) return sentence(detail);
  return REWORDED[code] ?? why;
}
